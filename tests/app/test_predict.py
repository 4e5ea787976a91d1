"""`Run.predict` and `Run.members` on real runs, against the closed form of discs."""

import numpy as np
import pytest
from scipy.special import hankel1
from tempered_support import HZ, SMALL, TWO, field_of, measured, ring

import sonoshape
from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.regions import parts_of

ELSEWHERE, BETWEEN = np.array([(3.0, 0.5), (-1.1, 0.0), (0.3, -9.0)]), np.array([700.0, 215.0, 430.0])
KNOWN = {"noise.relative": 0.02}


def run_of(pressure, settings, out=None, kernel=None):
    data = {"frequency": HZ, "receivers": ring(), "pressure": pressure}
    return sonoshape.run(data, out, settings=SMALL | settings, kernel=kernel, progress=False)


def miss(found, exact):
    return np.linalg.norm(found.pressure.values - exact) / np.linalg.norm(exact)


def refusal(run, *arguments):
    with pytest.raises(sonoshape.InputError) as raised:
        run.predict(*arguments)
    return raised.value.code


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_of(measured(field_of(), 0.02), KNOWN, tmp_path_factory.mktemp("predict") / "run.zarr")


def test_the_field_elsewhere_is_the_closed_form_within_its_spread(run):
    hz = np.r_[BETWEEN, 20.0, 1300.0]  # a flat spectrum is known beyond the band too
    found, exact = run.predict(ELSEWHERE, hz), field_of(receivers=ELSEWHERE, hz=hz)
    assert miss(found, exact) < 0.02
    assert 0.2 < np.sqrt(np.mean(np.abs((found.pressure - exact) / found.spread).values ** 2)) < 2
    assert found.member_pressure.dims == ("member", "frequency", "receiver")
    assert found.member.equals(run.members.member) and found.y.values.tolist() == ELSEWHERE[:, 1].tolist()


def test_at_the_measured_points_it_is_the_fit(run):
    fit = run.fit
    assert miss(run.predict(np.stack([fit.x, fit.y], 1), fit.frequency), fit.predicted.values) < 1e-3


def test_the_members_are_those_of_the_map_and_the_intervals(run):
    members, result, mesh = run.members, run.result, mesh_of(Disk((0.0, 0.0), 1.0), SMALL["domain.nodes"])
    assert np.array_equal(np.stack([members.x, members.y], 1), mesh.points)
    assert members.area.quantile(result["quantile"].values).values == pytest.approx(result.area.values)
    assert members.part_area.median("member").values == pytest.approx([np.pi * r**2 for _, r, _ in TWO], rel=0.02)
    areas = [parts_of(mesh, phi)[1][:, 0].sum() for phi in members.phi.values]
    assert areas == pytest.approx(members.area.values, rel=0.01)
    mapped = result.probability.sel(value=1).sel(
        x=members.x.drop_vars(["x", "y"]), y=members.y.drop_vars(["x", "y"]), method="nearest"
    )
    assert np.abs(mapped.values - (members.phi > 0).mean("member").values[0]).mean() < 0.003


def test_an_estimated_spectrum_keeps_its_delay_and_ends_with_the_band():
    def spectrum(hz):
        return (3e-5 * np.exp(0.7j + 2j * np.pi * hz * 2.9e-3) / (1 - 0.8j * (hz / 600 - 600 / hz)))[:, None]

    run = run_of(measured(field_of() * spectrum(HZ), 0.02), {"source.spectrum": "smooth", "medium.sound_speed": 343})
    assert miss(run.predict(ELSEWHERE, BETWEEN), field_of(receivers=ELSEWHERE, hz=BETWEEN) * spectrum(BETWEEN)) < 0.05
    assert refusal(run, ELSEWHERE, [1300.0]) == "outside-band"


def test_an_open_sound_speed_is_in_the_spread_far_away_and_not_at_the_receivers():
    pressure, far, top = measured(field_of(speed=347.0)), ELSEWHERE[2:], HZ[-1:]
    exact = field_of(receivers=far, hz=top, speed=347.0)
    known = {"medium.sound_speed": 347, "medium.sound_speed_range": (346.9, 347.1)}
    open_run, stated = (run_of(pressure, {"source.spectrum": "smooth"} | own) for own in ({}, known))
    found = open_run.predict(far, top)
    assert np.abs(found.pressure.values - exact) < 2 * found.spread.values
    assert found.spread.values > 3 * stated.predict(far, top).spread.values
    assert np.linalg.norm(open_run.predict(ring(), HZ).spread) < 1.5 * np.linalg.norm(stated.predict(ring(), HZ).spread)


def test_a_tabulated_spectrum_is_interpolated(tmp_path):
    def spectrum(hz):
        return (1 + hz / 500) * np.exp(1j * hz / 200)

    table = np.column_stack([HZ, spectrum(HZ).real, spectrum(HZ).imag])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="frequency_hz,real,imag", comments="")
    run = run_of(measured(field_of() * spectrum(HZ)[:, None], 0.02), KNOWN | {"source.spectrum": tmp_path / "a.csv"})
    exact = field_of(receivers=ELSEWHERE, hz=BETWEEN) * spectrum(BETWEEN)[:, None]
    assert miss(run.predict(ELSEWHERE, BETWEEN), exact) < 0.02
    assert refusal(run, ELSEWHERE, [20.0]) == "outside-band"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_free_phase_is_known_at_the_measured_frequencies_alone():
    spectrum = np.exp(2j * np.pi * np.random.default_rng(1).uniform(size=(len(HZ), 1)))
    run = run_of(measured(field_of() * spectrum, 0.02), {"source.spectrum": "free"})
    assert miss(run.predict(ELSEWHERE, HZ), field_of(receivers=ELSEWHERE) * spectrum) < 0.05
    assert refusal(run, ELSEWHERE, BETWEEN) == "unmeasured-frequency"


def test_the_sound_speed_and_each_parts_strength_are_used_but_no_channels_error():
    discs, gains = (TWO[0], (*TWO[1][:2], 0.5)), np.exp(0.1 * np.cos(5 * np.pi / 6 * np.arange(12)))
    settings = {"medium.sound_speed_range": (330, 370), "source.amplitude": "by-part", "receivers.gain_tolerance_db": 1}
    run = run_of(measured(field_of(discs, speed=355.0) * gains, 0.02), KNOWN | settings)
    assert miss(run.predict(ring(), BETWEEN), field_of(discs, hz=BETWEEN, speed=355.0)) < 0.03


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_papers_algorithms_give_their_estimates_field_without_a_spread():
    discs = (*TWO, ((0, 0), 1.0, 0.5))
    settings = {"method.name": "algorithm2", "source.values": (0.5, 1.5), "noise.std": 0.002}
    run = run_of(field_of(discs), settings)
    found = run.predict(ELSEWHERE, BETWEEN)
    assert list(found) == ["pressure"] and miss(found, field_of(discs, ELSEWHERE, BETWEEN)) < 0.1


def test_a_users_kernel_is_known_where_it_was_tabulated():
    near = ring(5, 1.7)
    run = run_of(measured(2 * field_of(), 0.02), KNOWN, kernel=sonoshape.Kernel(lambda k, r: 2 * hankel1(0, k * r)))
    assert miss(run.predict(near, HZ[[5, 2]]), 2 * field_of(receivers=near, hz=HZ[[5, 2]])) < 0.02
    assert refusal(run, near, BETWEEN) == "unmeasured-frequency"
    assert refusal(run, ELSEWHERE, HZ) == "outside-kernel"


def test_a_users_images_are_known_at_the_measured_receivers_alone():
    exact = field_of() + 0.5 * field_of(receivers=ring() * (1, -1) - (0, 4))
    run = run_of(
        measured(exact, 0.02), KNOWN, kernel=sonoshape.Kernel(images=[sonoshape.Image.plane((0, -2), (0, 1), 0.5)])
    )
    assert miss(run.predict(ring()[[7, 1]], HZ), exact[:, [7, 1]]) < 0.02
    assert refusal(run, ELSEWHERE, HZ) == "unknown-images"


def test_an_incoherent_source_has_no_field(run):
    other = sonoshape.open_run(run.store)
    other._state = {**other._state, "hypothesis": np.array(1)}
    assert refusal(other, ELSEWHERE, BETWEEN) == "incoherent"


@pytest.mark.parametrize(
    ("receivers", "hz", "code"),
    [
        ((0.5, 0.5), 100, "receiver-in-domain"),
        ((0.5, 0.5, 1.0), 100, "receiver-off-plane"),
        ([1, 2, 3, 4], 100, "bad-argument"),
        ([(3, np.nan)], 100, "bad-argument"),
        ("ring", 100, "bad-argument"),
        (ELSEWHERE, [], "bad-argument"),
        (ELSEWHERE, [100, -1], "bad-argument"),
        (ELSEWHERE, 1e9, "limit"),
        (ring(20_000), np.linspace(1, 1000, 100_000), "limit"),
    ],
)
def test_bad_input_is_refused(run, receivers, hz, code):
    assert refusal(run, receivers, hz) == code
