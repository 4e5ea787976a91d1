from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import signal, special

from sonoshape.geometry import quadrature
from sonoshape.geometry.shapes import circle, named
from sonoshape.settings import MediumSettings
from sonoshape.simulator import field
from sonoshape.simulator.scene import Part, Scene, Wall, parts_of
from sonoshape.simulator.sound import sound_of
from sonoshape.simulator.troubles import TROUBLES, troubled

HZ = np.linspace(300, 6000, 7)
K = 2 * np.pi * HZ / 343
ABOVE = np.array([[0, 0, 0.3], [0.3, 0.1, 0.3], [-0.2, 0.25, 0.3]])


def disc(radius=0.1, center=(0, 0)):
    return Part(shapely.Polygon(circle(center, radius, 180)))


def scene_of(parts, receivers=ABOVE, **more):
    return Scene(tuple(parts), np.array(receivers, float), (300, 6000), (0, 0), 0.3, **more)


def gap(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def test_a_frame_has_the_fourier_transform_of_two_rectangles():
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ [[0.8, 0.6], [-0.6, 0.8]]
    nodes, areas = quadrature.over([square, square / 2], 0.5)
    along = np.array([[0.8, 0.6], [-0.6, 0.8]]) @ (5, 11)
    exact = 4 * np.sinc(along / np.pi).prod() - np.sinc(along / 2 / np.pi).prod()
    assert areas @ np.exp(1j * nodes @ (5, 11)) == pytest.approx(exact, abs=1e-4) and areas.min() > 0


def test_a_piston_on_its_axis_and_a_cylinder_match_their_closed_forms():
    piston = (np.exp(1j * K * np.hypot(0.3, 0.1)) - np.exp(1j * K * 0.3)) / (2j * K)
    assert gap(field.pressure(scene_of([disc()]), HZ)[:, 0], piston) < 1e-3
    cylinder = 2 * np.pi * 0.1 * special.j1(K * 0.1) / K * special.hankel1(0, K * 0.5)
    assert field.pressure(scene_of([disc()], [[0.3, 0.4, 0]], medium=MediumSettings()), HZ)[:, 0] == pytest.approx(
        cylinder, 2e-3
    )


def test_a_wall_adds_the_mirrored_source():
    walled = scene_of([disc()], wall=Wall(np.array([1.0, 0, 0]), 0.5, 0.7))
    direct, image = (field.pressure(scene_of([disc(center=(x, 0))]), HZ) for x in (0, 1))
    assert gap(field.pressure(walled, HZ), direct + 0.7 * image) < 1e-3


def test_a_wide_element_far_away_has_the_directivity_of_a_strip():
    point = scene_of([disc(1e-3, (0, 10))], [[100, 0, 0]])
    ratio = field.pressure(replace(point, aperture=0.3), HZ) / field.pressure(point, HZ)
    assert ratio[:, 0] == pytest.approx(np.sinc(0.3 * HZ / 343 * 10 / np.hypot(10, 100)), abs=5e-3)


@pytest.mark.parametrize("incoherent", [False, True])
def test_a_steady_sound_has_the_cross_spectrum_and_power_that_it_claims(incoherent):
    part = replace(Part(shapely.box(-0.1, -0.05, 0.1, 0.05)), incoherent=incoherent)
    sound = sound_of(scene_of([part], steady=True), 4.0, 0.0, np.random.default_rng(0))
    assert np.mean(sound.samples**2) == pytest.approx(np.trapezoid(sound.densities[0], sound.hz), rel=0.03)
    first, second = sound.samples.T[:2]
    hz, cross = signal.csd(first, second, sound.rate, nperseg=256)  # conj(first) * second, under exp(+iwt)
    powers = signal.welch(sound.samples.T[:2], sound.rate, nperseg=256)[1]
    inside = (hz > 500) & (hz < 2500)
    x, y = np.meshgrid(np.linspace(-0.099, 0.099, 100), np.linspace(-0.049, 0.049, 50))
    r = np.linalg.norm(ABOVE[:2, None] - np.c_[x.ravel(), y.ravel(), 0 * x.ravel()], axis=2)
    g = np.exp(2j * np.pi * hz[inside, None, None] * r / 343) / r
    g = g if incoherent else g.sum(2, keepdims=True)
    exact = (g[:, 0] * g[:, 1].conj()).sum(1) / np.linalg.norm(g, axis=2).prod(1)
    assert gap((cross / np.sqrt(powers.prod(0)))[inside], exact) < 0.08


def test_a_weak_source_is_12_db_down():
    rng = np.random.default_rng(0)
    scene = troubled(scene_of([disc(0.08, (-0.1, 0)), disc(0.05, (0.15, 0))]), ["weak", "machines"], rng)
    loud, faint = sound_of(scene, 0.1, 0.0, rng).densities.mean(1)
    assert 10 * np.log10(loud / faint) == pytest.approx(12)


@pytest.mark.parametrize("name", list(TROUBLES)[: list(TROUBLES).index("steady")])
def test_each_trouble_changes_the_field_and_follows_its_seed(name):
    turn = np.linspace(0, 2 * np.pi, 5, endpoint=False)
    ring = np.c_[0.6 * np.cos(turn), 0.6 * np.sin(turn), np.full(5, 0.3 * (name == "tilted"))]
    plain = scene_of([Part(shapely.box(-0.2, -0.1, 0, 0.1)), Part(shapely.box(0.1, 0, 0.2, 0.1))], ring)
    once, again = (field.pressure(troubled(plain, [name], np.random.default_rng(1)), HZ) for _ in range(2))
    assert np.array_equal(once, again) and gap(once, field.pressure(plain, HZ)) > 0.02


def test_a_shape_falls_into_its_parts_with_their_holes():
    assert [len(part.rings) for part in parts_of(named("taichi", (0, 0), 1))] == [2, 1]
