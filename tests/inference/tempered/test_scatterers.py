"""The default method on scatterers, from the exact series and from the simulator."""

import cylinders
import numpy as np
import pytest
from tempered_support import SMALL, SPEED, error, measured, near, result_of, ring

from sonoshape.geometry.shapes import Shape, error_of
from sonoshape.inputs.arrays import problem_from
from sonoshape.simulator.scatterer import scattered_field

K = np.array([2.0, 4.0, 6.0, 8.0])
HZ, EMITTERS, RECEIVERS = K * SPEED / (2 * np.pi), ring(6, 2.0), ring(12, 1.7)
CENTER, RADIUS = np.array([0.25, -0.1]), 0.4


def solved(field, settings, hz=HZ):
    """`field` is (frequency, emitter, receiver)."""
    pressure = measured(field.reshape(len(hz), -1)).reshape(field.shape)
    data = {"frequency": hz, "emitters": EMITTERS, "receivers": RECEIVERS, "pressure": pressure.swapaxes(1, 2)}
    return result_of(problem_from(data, SMALL | {"method.members": 32} | settings))


def rod(contrast, ks=K):
    return np.array([cylinders.penetrable(k, CENTER, RADIUS, contrast, EMITTERS, RECEIVERS) for k in ks])


def test_a_strong_rod_and_its_contrast_are_found():
    result = solved(rod(1.6), {"source.values": (0, 1), "source.value_ranges": ((0, 0), (0.5, 2.5))})
    assert error(result, [(CENTER, RADIUS, 1.0)]) < 0.03 and not result["codes"]
    assert near(result["area"], np.pi * RADIUS**2) and near(result["estimated_value"][1], 1.6)
    assert result["figures"]["unexplained"] == pytest.approx(0.05, rel=0.2) and "part_power" not in result
    row, column = np.unravel_index(result["image"].argmax(), result["image"].shape)
    assert np.hypot(result["x"][column] - CENTER[0], result["y"][row] - CENTER[1]) < 1.3 * RADIUS


def test_a_rod_that_turns_even_the_longest_wave_by_three_radians_is_found():
    ks = np.array([5.5, 7.0, 9.0])
    result = solved(rod(2.0, ks), {"source.values": (0, 2), "method.members": 16}, ks * SPEED / (2 * np.pi))
    assert error(result, [(CENTER, RADIUS, 2.0)]) < 0.03


def test_a_faster_rod_is_found_under_an_unknown_spectrum():
    spectrum = 40 * K**-0.5 * np.exp(1j + 0.3j * K)
    result = solved(rod(-0.2) * spectrum[:, None, None], {"source.values": (0, -0.2), "source.spectrum": "smooth"})
    assert error(result, [(CENTER, RADIUS, -0.2)]) < 0.05
    assert result["spectrum_magnitude"][:, 1] == pytest.approx(np.abs(spectrum), rel=0.1)


def test_a_soft_cup_keeps_its_cavity_whatever_its_value_is_called():
    arc = np.exp(1j * np.linspace(0.9, 2 * np.pi - 0.9, 40))
    outline = np.r_[0.65 * arc, 0.42 * arc[::-1]]
    outline = np.column_stack([outline.real, outline.imag])
    field = scattered_field(Shape([outline], [1.0]), None, HZ, SPEED, EMITTERS, RECEIVERS)
    result = solved(field, {"scatterer.kind": "soft", "source.values": (0, 3)})
    maps = result["probability"], result["value"], result["x"], result["y"]
    assert error_of(Shape([outline], [3.0]), *maps, (0.0, 0.0), 1.0) < 0.15


@pytest.mark.parametrize("kind", ["penetrable", "soft"])
def test_noise_alone_is_no_scatterer(kind):
    noise = 1e-3 * np.random.default_rng(1).standard_normal((len(HZ), 6, 12, 2)) @ (1, 1j)
    assert "no-source" in solved(noise, {"scatterer.kind": kind, "method.iterations": 6})["codes"]
