"""Parts that are independent of one another."""

import numpy as np
import pytest
from steady_support import (
    AVERAGES,
    BOXES,
    HZ,
    RECEIVERS,
    SETTINGS,
    error_from,
    machines,
    nodes_in,
    points_at,
    power_of,
    spiral,
    steady_data,
)
from tempered_support import measured, near, result_of

from sonoshape.inputs.arrays import problem_from
from sonoshape.likelihood.matrices import MOST_CHANNELS

SLOT = -0.5, 0.5, 0.0, 0.24


def solved(data, settings=()):
    return result_of(problem_from(data, SETTINGS | dict(settings)))


def decibels_off(result, sources):
    return 10 * np.log10(result["part_power"][:, 1] / [power_of(source) for source in sources])


def test_two_machines_have_their_shapes_powers_and_ranks():
    result = solved(steady_data(machines()))
    assert result["figures"]["coherence"] == "independent" and error_from(result) < 0.05 and not result["codes"]
    assert decibels_off(result, machines()) == pytest.approx([0, 0], abs=0.3)
    assert near(result["part_power"], [power_of(source) for source in machines()])
    assert list(result["part_rank"]) == [2, 1] and list(result["part_coherent"]) == [1, 1]
    hz = np.linspace(10**2.85, 10**2.95, 50)  # the band of 800 Hz
    powers = [np.trapezoid(np.interp(hz, HZ, (np.abs(own) ** 2).mean((1, 2))), hz) for own in machines()]
    levels = result["part_level"][:, np.abs(result["band"] - 800).argmin()]
    assert near(levels, 10 * np.log10(np.array(powers) / 20e-6**2)) and np.ptp(levels, axis=1).max() < 1.5


def test_the_number_of_averages_may_be_unknown():
    known, data = solved(steady_data(machines())), steady_data(machines())
    assert data.pop("averages") == AVERAGES
    result = solved(data)
    assert result["figures"]["noise_inferred"] and not known["figures"]["noise_inferred"] and error_from(result) < 0.05
    assert np.ptp(result["part_power"], axis=1) == pytest.approx(np.ptp(known["part_power"], axis=1), rel=0.3)


@pytest.fixture(scope="module")
def leak():
    """Its fields, and the result."""
    nodes, areas = nodes_in(SLOT)
    fields = points_at(nodes) * np.sqrt(areas)
    return fields, solved(steady_data([fields]))


def test_a_leak_is_one_incoherent_part(leak):
    assert list(leak[1]["part_coherent"]) == [0] and error_from(leak[1], [SLOT]) < 0.2


def test_a_leak_has_its_level(leak):
    assert decibels_off(leak[1], [leak[0]]) == pytest.approx([0], abs=0.3)


def test_points_have_their_places_and_a_bound_on_their_size():
    places, gains = np.array([(-0.4, -0.3), (0.5, 0.0), (0.0, 0.45)]), (1, 0.6, 0.25)
    sources = [gain * points_at([place]) for place, gain in zip(places, gains, strict=True)]
    result = solved(steady_data(sources))
    order = np.argsort(result["part_rank"])
    assert list(result["part_is_point"]) == [1, 1, 1] and (result["part_size"] < 0.08).all()  # a quarter of a wave
    assert near(result["part_x"][order], places[:, 0]) and near(result["part_y"][order], places[:, 1])
    assert np.ptp(result["part_x"], axis=1).max() < 0.005 and not result["codes"]
    assert 10 * np.log10(result["part_power"][order, 1] / [*map(power_of, sources)]) == pytest.approx([0] * 3, abs=0.3)


def test_a_point_that_is_heard_only_from_its_own_plane_is_doubted():
    angles = np.arange(24) * np.pi / 12
    ring = 2 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    result = solved(steady_data([points_at([(0.3, -0.2)], ring)], ring))
    assert list(result["part_is_point"]) == [1] and "free-spectrum" in result["codes"]


def test_one_coherent_source_is_told_from_independent_ones_unless_that_is_overridden():
    large, small = machines()
    data = steady_data([large + small / 3])
    chosen = solved(data)
    assert chosen["figures"].get("coherence") != "independent" and error_from(chosen) < 0.05
    assert solved(data, {"source.coherence": "independent"})["figures"]["coherence"] == "independent"


def test_independent_parts_that_are_declared_coherent_are_doubted():
    problem = problem_from(steady_data(machines()), SETTINGS | {"source.coherence": "coherent", "method.iterations": 3})
    assert result_of(problem)["figures"].get("coherence") != "independent"
    assert "not-coherent" in {finding.code for finding in problem.findings}


def test_a_large_array_is_combined_into_fewer_channels():
    receivers = spiral(MOST_CHANNELS + 18)
    result = solved(steady_data(machines(receivers), receivers))
    assert error_from(result) < 0.05 and not result["codes"] and result["left_out_misfit"].shape == (len(receivers),)
    assert decibels_off(result, machines(receivers)) == pytest.approx([0, 0], abs=0.3)


@pytest.fixture(scope="module")
def phased():
    """Each part's field in a single measurement, where one is delayed and rises with frequency; and the result."""
    large, small = (fields[..., 0] for fields in machines())
    small = small * np.exp(2j * np.pi * HZ[:, None] * 1.2e-3) * HZ[:, None] / HZ[-1]
    data = {"frequency": HZ, "receivers": RECEIVERS, "pressure": measured(large + small)}
    return (large, small), solved(data, {"source.spectrum": "smooth"})


def test_parts_may_have_spectra_and_delays_of_their_own(phased):
    fields, result = phased
    assert list(result["part_coherent"]) == [1, 1] and result["figures"]["amplitude"] == "by-part"
    assert result["part_power"][:, 1] == pytest.approx([np.mean(abs(u) ** 2) / 2 for u in fields], rel=0.15)
    centroids = np.reshape(BOXES, (2, 2, 2)).mean(2)
    assert np.column_stack([result["part_x"][:, 1], result["part_y"][:, 1]]) == pytest.approx(centroids, abs=0.02)


def test_parts_with_spectra_of_their_own_have_their_shapes(phased):
    assert error_from(phased[1]) < 0.1
