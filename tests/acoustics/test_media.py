"""Each medium against a closed form or an independent solver, and what the media refuse."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, special
from transfers import MEDIA, through

from sonoshape.errors import InputError

SPEED, HZ = 343.0, np.array([400.0, 1900.0])
K = 2 * np.pi * HZ / SPEED
SOURCES = np.array([(0.3, -0.2, 0), (-0.6, 0.5, 0), (0, 0, 0)])
ABOVE, AROUND = np.array([(1.1, 0.4, 0.9), (-1.5, -0.3, 1.2), (0, 0, 1)]), np.array([(1.6, 0.3, 0), (-0.9, -1.4, 0)])
FLAT = {"medium.kernel": "hankel"}
ACOULAR = json.loads((Path(__file__).parent / "acoular/lengths.json").read_text())


def monopole(steps, k=K):
    r = np.linalg.norm(steps, axis=-1)
    return np.exp(1j * np.multiply.outer(k, r)) / (4 * np.pi * r)


def test_a_flows_field_solves_the_convected_wave_equation_and_has_unit_strength():
    mach, h = np.array([0.3, -0.1, 0.15]), 1e-4
    keys = {"medium.flow": mach * SPEED}

    def at(shift):
        return through(keys, HZ, ABOVE + shift).green(SOURCES)

    def second(step):
        return (at(h * step) - 2 * at(0) + at(-h * step)) / h**2

    k, along = K[:, None, None], (at(h * mach) - at(-h * mach)) / (2 * h)
    left = sum(map(second, np.eye(3))) + k**2 * at(0) + 2j * k * along - second(mach)
    assert np.abs(left / (k**2 * at(0))).max() < 1e-4
    downstream = through(keys, [1e-3], [2 * mach / np.linalg.norm(mach)]).green(np.zeros((1, 3)))
    assert downstream == pytest.approx(1 / (8 * np.pi), rel=1e-3)


def test_a_flow_in_two_dimensions_has_the_convected_hankel_function():
    mach, steps = np.array([0.25, 0.1, 0]), AROUND[:, None] - SOURCES
    thin = 1 - mach @ mach
    reach, k = np.sqrt((steps @ mach) ** 2 + thin * (steps**2).sum(-1)), K[:, None, None]
    exact = special.hankel1(0, k * reach / thin) * np.exp(-1j * k * (steps @ mach) / thin) / np.sqrt(thin)
    assert through(FLAT | {"medium.flow": mach * SPEED}, HZ, AROUND).green(SOURCES) == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize(("name", "within"), [("uniform", 1e-6), ("jet", 1e-3)])
def test_travel_times_are_acoulars(name, within):
    found = through(ACOULAR[name]["settings"], HZ, ACOULAR["receivers"]).direct(np.array(ACOULAR["sources"]))
    still = np.linalg.norm(np.subtract(np.array(ACOULAR["receivers"])[:, None], ACOULAR["sources"]), axis=-1)
    assert found == pytest.approx(np.array(ACOULAR[name]["lengths"]), abs=within)
    assert np.abs(found - still).max() > 0.05


@pytest.mark.parametrize("facing", [1, -1])
def test_a_shear_layers_ray_is_the_quickest_even_if_it_grazes_or_the_flow_crosses(facing):
    mach, receivers = np.array([0.4, 0.1, 0.05]), np.vstack([ABOVE, (-6, 1, 0.52), (6, 1, 0.52)])
    keys = {"medium.flow": mach * SPEED, "medium.shear_layer": {"point": (0, 0, 0.5), "normal": (0, 0, facing)}}

    def time(crossing, source, receiver):
        flowing, still = ((*crossing, 0.5) - source, receiver - (*crossing, 0.5))[::facing]
        carried = np.roots([mach @ mach - 1, -2 * flowing @ mach, flowing @ flowing]).max()  # |d - M t| = t
        return carried + np.linalg.norm(still)

    least = [
        [optimize.minimize(time, (s + r)[:2] / 2, (s, r), "Nelder-Mead", tol=1e-10).fun for s in SOURCES]
        for r in receivers
    ]
    assert through(keys, HZ, receivers).direct(SOURCES) == pytest.approx(np.array(least), rel=1e-7)


def test_within_the_jet_and_beyond_it_a_shear_layer_changes_nothing():
    layer = {"medium.shear_layer": {"point": (0, 0, 2), "normal": (0, 0, 1)}}
    assert through(MEDIA["flow"] | layer, HZ, ABOVE).green(SOURCES) == pytest.approx(
        through(MEDIA["flow"], HZ, ABOVE).green(SOURCES)
    )
    layer["medium.shear_layer"]["point"] = (0, 0, -1)
    assert through(MEDIA["flow"] | layer, HZ, ABOVE).green(SOURCES) == pytest.approx(monopole(ABOVE[:, None] - SOURCES))


@pytest.mark.parametrize("kernel", ["point", "hankel"])
@pytest.mark.parametrize("speeds", [(400.0,), (280.0,), (390.0, 310.0)])
def test_layers_agree_with_the_integral_over_plane_waves(kernel, speeds):
    """Of the waves that are not reflected, at 70 wavelengths. A little loss takes the branch points off the axis."""
    hz, aside, planes = 12_000.0, 0.9, [0.7, 1.3][: len(speeds)]
    depths, k = np.diff([0, *planes, 1.8]), 2 * np.pi * hz / np.array([SPEED, *speeds])[:, None] * (1 + 1e-6j)
    along = np.linspace(0, 1.1 * k.real.max(), 400_001)
    across = np.sqrt(k**2 - along**2)
    waves = (2 * across[:-1] / (across[:-1] + across[1:])).prod(0) * np.exp(1j * depths @ across) / across[0]
    rings = 1j / (4 * np.pi) * along * special.j0(along * aside)
    exact = integrate.trapezoid(waves * (rings if kernel == "point" else 2 / np.pi * np.cos(along * aside)), along)
    layers = [{"point": (0, y), "normal": (0, 1), "sound_speed": c} for y, c in zip(planes, speeds, strict=True)]
    transfer = through({"medium.kernel": kernel, "medium.layers": layers}, [hz], [(aside, 1.8, 0)])
    assert transfer.green(np.zeros((1, 3))) == pytest.approx(exact, rel=5e-3)


def test_a_slab_between_two_planes_that_face_each_other_delays_a_normal_ray():
    slab = [{"point": (0, 0, z), "normal": (0, 0, n), "sound_speed": 686} for z, n in ((0.6, -1), (0.2, 1))]
    transfer = through({"medium.layers": slab}, HZ, [(0, 0, 1), (1.5, 0, 0)])
    assert transfer.direct(np.zeros(3))[:, 0] == pytest.approx([0.8, 1.5])


def test_a_bodys_times_are_the_integrals_of_its_slowness():
    sources, body = np.vstack([SOURCES, (-0.9, -0.1, 0)]), {"center": (0.2, 0), "radius": 0.7, "sound_speed": 380}
    receivers, share = np.vstack([AROUND, ABOVE]), (np.arange(100_000)[:, None, None, None] + 0.5) / 100_000
    inside = np.linalg.norm((sources + share * (receivers[:, None] - sources))[..., :2] - body["center"], axis=-1) < 0.7
    exact = np.linalg.norm(receivers[:, None] - sources, axis=-1) * np.where(inside, SPEED / 380, 1).mean(0)
    assert through({"medium.body": body}, HZ, receivers).direct(sources) == pytest.approx(exact, rel=1e-5)


def test_a_line_on_a_bodys_axis_has_about_its_exact_field():
    outer, inner, a, r = K[1], K[1] * SPEED / 359, 1.2, np.linalg.norm(AROUND, axis=1)
    inside = [special.jv(0, inner * a), inner * special.jvp(0, inner * a)]
    outside = [-special.hankel1(0, outer * a), -outer * special.h1vp(0, outer * a)]
    own = [-special.hankel1(0, inner * a), -inner * special.h1vp(0, inner * a)]
    exact = np.linalg.solve(np.column_stack([inside, outside]), own)[1] * special.hankel1(0, outer * r)
    transfer = through(FLAT | {"medium.body": {"center": (0, 0), "radius": a, "sound_speed": 359}}, HZ, AROUND)
    assert transfer.green(np.zeros((1, 3)))[1, :, 0] == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize("medium", ["free", "shear layer", "dipole"])
def test_a_rigid_wall_has_no_normal_velocity_and_a_free_surface_no_pressure(medium):
    def at(factor, y):
        wall = {"medium.walls": [{"point": (0, -1.5, 0), "normal": (0, 2, 0), "factor": factor}]}
        return through(MEDIA[medium] | wall, HZ, [(0.4, y, 0.8)]).green(SOURCES)

    assert np.abs(at(-1, -1.5) / at(0, -1.5)).max() < 1e-6
    assert at(1, -1.5) == pytest.approx(2 * at(0, -1.5))
    assert (
        np.abs(at(1, -1.5 + 1e-4) / at(1, -1.5) - 1).max() < 2e-5 < np.abs(at(0, -1.5 + 1e-4) / at(0, -1.5) - 1).min()
    )


def test_the_image_of_a_moved_receiver_is_mirrored():
    shifts = np.random.default_rng(0).normal(0, 0.1, ABOVE.shape)
    moved, other = through(MEDIA["walls"], HZ, ABOVE).moved(shifts), through(MEDIA["walls"], HZ, ABOVE + shifts)
    assert moved.green(SOURCES) == pytest.approx(other.green(SOURCES))


def test_attenuation_takes_its_decibels_along_each_path():
    loss, steps = {"medium.attenuation": {"db_per_m": 5, "at": 1000, "power": 2}}, ABOVE[:, None] - SOURCES
    images = (ABOVE * (1, -1, 1) - (0, 3.8, 0))[:, None] - SOURCES
    exact = sum(
        factor * monopole(own) / 10 ** (np.multiply.outer(5 * (HZ / 1000) ** 2, np.linalg.norm(own, axis=-1)) / 20)
        for factor, own in ((1, steps), (0.8, images))
    )
    assert through(loss | MEDIA["walls"], HZ, ABOVE).green(SOURCES) == pytest.approx(exact)


def test_a_dipole_has_its_closed_form_in_space_and_in_the_plane():
    axis, steps, k = np.array([0.6, -0.8, 0]), ABOVE[:, None] - SOURCES, K[:, None, None]
    r = np.linalg.norm(steps, axis=-1)
    exact = (1j * k - 1 / r) * (steps @ axis) / r * monopole(steps)
    assert through({"source.dipole": 5 * axis}, HZ, ABOVE).green(SOURCES) == pytest.approx(exact, rel=1e-6, abs=1e-9)
    r = np.linalg.norm(steps := AROUND[:, None] - SOURCES, axis=-1)
    found = through(FLAT | {"source.dipole": axis[:2]}, HZ, AROUND).green(SOURCES)
    assert found == pytest.approx(-k * special.hankel1(1, k * r) * (steps @ axis) / r, rel=1e-6)


def test_vectors_turn_with_the_sources_plane():
    upright = {"medium.flow": (60, 0, 20), "source.dipole": (0.4, -1, 0), "source.plane": "xz"}
    found = through(upright, HZ, ABOVE).green(SOURCES)
    assert found == pytest.approx(through(MEDIA["flow"] | MEDIA["dipole"], HZ, ABOVE).green(SOURCES))


def plane(point, normal, **more):
    return {"point": point, "normal": normal, **more}


@pytest.mark.parametrize(
    ("keys", "key", "named"),
    [
        ({"medium.flow": (343, 0, 0)}, "medium.flow", "subsonic"),
        ({"medium.flow": (320, 0, 0), "medium.sound_speed_range": (300, 400)}, "medium.flow", "subsonic"),
        (FLAT | {"medium.flow": (0, 0, 30)}, "medium.flow", "two-dimensional"),
        ({"medium.shear_layer": plane((0, 0, 1), (0, 0, 1))}, "medium.shear_layer", "medium.flow"),
        (MEDIA["flow"] | MEDIA["layers"], "medium.layers", "medium.flow"),
        (MEDIA["layers"] | MEDIA["body"], "medium.body", "medium.layers"),
        (MEDIA["flow"] | MEDIA["walls"], "medium.walls", "medium.flow"),
        (MEDIA["body"] | MEDIA["walls"], "medium.walls", "medium.body"),
        ({"medium.walls": [plane((0, 0.5), (0, 1))]}, "medium.walls", "wall 1"),
        ({"medium.walls": [plane((0, -3), (0, 1)), plane((1.3, 0), (1, 0))]}, "medium.walls", "wall 2"),
        ({"medium.walls": [plane((0, -3), (0, 0))]}, "medium.walls", "zero"),
        ({"medium.layers": [plane((0, 2), n, sound_speed=400) for n in ((0, 1), (1, 1))]}, "medium.layers", "parallel"),
        ({"medium.layers": [plane((0, 2), (0, 1), sound_speed=c) for c in (400, 500)]}, "medium.layers", "two sound"),
        ({"medium.attenuation": {"db_per_m": 70, "at": 1}}, "medium.attenuation", "Hz"),
        ({"source.dipole": (0, 0, 1)}, "source.dipole", "right angles"),
    ],
)
def test_what_has_no_model_is_refused_by_name(keys, key, named):
    with pytest.raises(InputError, match=named) as raised:
        through(keys, HZ, AROUND)
    assert raised.value.key == key
