import numpy as np
import pytest
from paper_support import CENTER, changed, overhead, rescaled, ring, simulated

from sonoshape.geometry.shapes import named
from sonoshape.model.default import DefaultModel
from sonoshape.model.survey import survey
from sonoshape.problem import Paths
from sonoshape.screening import slips

K = np.geomspace(1, 30, 40)


def screen(problem):
    return tuple(finding.message for finding in slips.screen(problem))


@pytest.fixture(params=["ring", "overhead"])
def problem(request):
    if request.param == "ring":
        return simulated(receivers=ring(16), wavenumbers=K, relative=0.3)
    return simulated(receivers=overhead(16), wavenumbers=K, kernel="point", relative=0.3)


def times(problem, factors, **tables):
    """The data multiplied by (frequency, receiver) factors."""
    values = (problem.measurement.values.reshape(len(K), -1) * factors).reshape(1, -1)
    return changed(problem, measurement={"values": values, **tables.pop("measurement", {})}, **tables)


def conjugated(problem):
    return changed(problem, measurement={"values": problem.measurement.values.conj()})


def test_sound_but_awkward_data_raise_no_alarm(problem):
    rng, table = np.random.default_rng(0), problem.measurement.values.reshape(len(K), -1)
    delay = np.exp(-4j * K)[:, None]
    awkward = [
        problem,
        times(problem, -0.25j),
        times(problem, np.r_[-1, 5, 0, np.ones(13)]),
        times(problem, delay, measurement={"unknown_start": True}),
        times(problem, delay * (1 + 2j * K[:, None]), source={"spectrum": "smooth"}, measurement={"std": None}),
        times(problem, np.exp(6j * rng.random((len(K), 1))), source={"spectrum": "free"}),
        times(problem, np.abs(table[:, :1]) / table[:, :1], measurement={"reference": 0}),
        times(problem, (rng.normal(size=table.shape) + 1j * rng.normal(size=table.shape)) / table),
        times(problem, 0),
        changed(problem, medium={"sound_speed": 355.0}),
    ]
    assert [screen(each) for each in awkward] == [()] * len(awkward)


@pytest.mark.parametrize("spectrum", [None, "smooth", "free"])
def test_a_tiny_source_amid_a_ring_is_no_slip_of_units(spectrum):
    tiny = simulated(named("disc", CENTER, 0.03), ring(16), np.linspace(15, 60, 20), relative=0.05)
    assert screen(changed(tiny, source={"spectrum": spectrum})) == ()


def test_a_conjugated_phase_names_the_other_convention(problem):
    (warning,) = screen(conjugated(problem))
    assert 'data.time_convention = "exp(+iwt)"' in warning
    (warning,) = screen(changed(conjugated(problem), data={"time_convention": "exp(+iwt)"}))
    assert 'data.time_convention = "exp(-iwt)"' in warning


def test_a_recording_is_never_told_to_change_its_convention(problem):
    assert screen(changed(conjugated(problem), recording={"kind": "transient"})) == ()


def test_an_array_overhead_shows_the_convention_even_with_a_free_spectrum():
    free = changed(
        simulated(receivers=overhead(16), wavenumbers=K + 3, kernel="point", relative=0.1), source={"spectrum": "free"}
    )
    assert "time_convention" in screen(conjugated(free))[0]


def test_a_users_kernel_is_screened_for_the_convention():
    paths = Paths(np.stack([ring(16), ring(16, 3.0)]), np.ones((2, len(K)), complex))
    echoing = simulated(receivers=ring(16), wavenumbers=K, paths=paths, relative=0.3)
    assert screen(echoing) == ()
    assert "time_convention" in screen(conjugated(echoing))[0]


@pytest.mark.parametrize(("unit", "factor"), [("mm", 1000), ("cm", 100), ("in", 1 / 0.0254)])
@pytest.mark.parametrize("domain_too", [False, True])
def test_wrong_units_are_named(problem, unit, factor, domain_too):
    (warning,) = screen(rescaled(problem, factor, factor if domain_too else 1))
    assert f'receivers.unit = "{unit}"' in warning
    assert ("domain.radius" in warning) == domain_too


def test_a_domain_in_millimetres_under_an_array_in_metres():
    (warning,) = screen(
        rescaled(simulated(receivers=overhead(16), wavenumbers=K, kernel="point", relative=0.1), 1, 1000)
    )
    assert "domain.radius seem to be in mm" in warning
    assert "receivers.unit" not in warning


def test_two_slips_give_two_warnings(problem):
    units, convention = screen(conjugated(rescaled(problem, 1000, 1)))
    assert "receivers.unit" in units
    assert "time_convention" in convention


def test_the_survey_finds_where_the_signal_sinks_into_the_noise():
    clean = simulated(receivers=ring(48), wavenumbers=K, std=0.0).measurement.values.reshape(len(K), -1)
    signal = np.sqrt(np.mean(np.abs(clean) ** 2, axis=1) / 2)
    problem = changed(simulated(receivers=ring(48), wavenumbers=K, std=0.01), method={"name": "tempered"})

    given, estimated = survey(problem), survey(changed(problem, measurement={"std": None}))

    assert given.signal_to_noise[:15] == pytest.approx(signal[:15] / 0.01, rel=0.1)
    assert given.resolution == pytest.approx(np.pi / K[signal > 0.01].max(), rel=0.2)
    assert given.band[1] == given.frequencies[DefaultModel.of(problem).band - 1] > 343 / (2 * given.resolution)
    assert (given.noise_is_estimated, estimated.noise_is_estimated) == (False, True)
    assert estimated.noise == pytest.approx(0.01, rel=0.4)
    assert estimated.resolution == pytest.approx(given.resolution, rel=0.3)


def test_pure_noise_has_no_usable_band():
    found = survey(simulated(receivers=ring(3), wavenumbers=K, std=100.0))
    assert (found.band, found.resolution, found.usable.any()) == (None, None, False)
