import h5py
import numpy as np
import pytest
from screening.discs import circle

from sonoshape.app.drafting import draft_case
from sonoshape.errors import InputError
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.case import load_case
from sonoshape.screening.slips import screen

SETTINGS = {"domain.radius": 0.25, "medium.kernel": "point"}
MICROPHONES = np.c_[np.random.default_rng(1).uniform(-0.4, 0.4, (12, 2)), np.full(12, 0.3)]
SOURCES = np.array([[0.1, 0.05, 0], [-0.1, -0.1, 0]])
HZ = 25.0 * np.arange(321)


def exact(hz=HZ, receivers=MICROPHONES, level=None):
    """Two independent points that sound from 1 to 5 kHz, under exp(-iwt), and each channel's own noise."""
    r = np.linalg.norm(receivers[:, None] - SOURCES, axis=2)
    g = np.exp(2j * np.pi * hz[:, None, None] * r / 343) / r * (1, 0.3)
    level = (hz >= 1000) & (hz <= 5000) if level is None else level
    return level[:, None, None] * (g @ g.conj().mT) + 0.01 * np.eye(len(receivers))


def read(settings=(), **data):
    given = {"frequency": HZ, "receivers": MICROPHONES, "cross_spectra": exact()} | data
    return problem_from(given, SETTINGS | dict(settings))


def is_exact(found, factor=1):
    return np.allclose(found.cross_spectra, factor * exact(found.frequencies, found.receivers), atol=1e-4)


def write(path, sign=-1, turned=False, mach=0.0, **attributes):
    values = np.moveaxis(exact() if sign == -1 else exact().conj(), 0, 2).astype(np.complex64)
    values = values.T if turned else values
    with h5py.File(path, "w") as file:
        file["CsmData/csmReal"], file["CsmData/csmImaginary"] = values.real, values.imag
        file["CsmData/binCenterFrequenciesHz"] = HZ[None]
        file["CsmData"].attrs.update(fftSign=sign, **attributes)
        file["MetaData/ArrayAttributes/microphonePositionsM"] = MICROPHONES.T if turned else MICROPHONES
        file["MeasurementData/machNumber"] = [mach, 0, 0]
    (case := path.with_name("case.toml")).write_text(f'[data]\nfile = "{path.name}"')
    return case


def test_the_band_and_48_lines_are_chosen_from_a_whole_transform():
    problem = read(averages=200)
    found = problem.measurement
    assert len(found.frequencies) == 48 and problem.settings.recording.band == pytest.approx((1000, 5000), rel=0.03)
    assert is_exact(found) and found.averages == 200 and found.std_is_floor and problem.warnings == ()
    assert read().measurement.averages is None and read({"recording.averages": 9}, averages=5).measurement.averages == 9


def test_the_case_chooses_lines_channels_calibration_and_convention():
    keys = {"recording.band": [4000, 6000], "recording.frequencies": 5, "recording.reference": 3}
    keys |= {"receivers.drop": [1], "receivers.calibration": 2.0, "data.time_convention": "exp(+iwt)"}
    values = exact().conj()
    values[:, 0] = values[:, :, 0] = np.nan
    found = read(keys, cross_spectra=values).measurement
    assert found.frequencies.tolist() == [4000, 4500, 5000, 5500, 6000] and found.names[found.reference] == "3"
    assert len(found.names) == 11 and is_exact(found, 4)


def test_a_few_given_lines_and_tones_are_used_as_they_are():
    assert read(frequency=HZ[[80]], cross_spectra=exact()[[80]]).measurement.frequencies.tolist() == [2000]
    tones = [700, 1400, 2100, 2800, 3500]
    assert read(cross_spectra=exact(level=np.isin(HZ, tones))).measurement.frequencies.tolist() == tones


def test_a_forgotten_convention_is_noticed():
    assert [finding.code for finding in screen(read(cross_spectra=exact().conj()))] == ["time-convention"]
    assert not screen(read())


@pytest.mark.parametrize(
    ("data", "keys", "code"),
    [
        ({"cross_spectra": np.triu(exact())}, {}, "not-hermitian"),
        ({"cross_spectra": exact() * (1 - np.eye(12))}, {}, "diagonal-removed"),
        ({"cross_spectra": -exact()}, {}, "indefinite"),
        ({"cross_spectra": exact() * np.nan}, {}, "bad-cross-spectra"),
        ({"cross_spectra": exact().T}, {}, "bad-cross-spectra"),
        ({"cross_spectra": 0 * exact()}, {}, "no-band"),
        ({"frequency": HZ[1:]}, {}, "bad-frequencies"),
        ({"receivers": MICROPHONES[1:]}, {}, "channel-count"),
        ({"averages": 0}, {}, "bad-value"),
        ({}, {"recording.band": [9000, 9500]}, "no-band"),
        ({}, {"recording.segment": 0.1}, "needless-key"),
    ],
)
def test_bad_matrices_are_refused_by_name(data, keys, code):
    with pytest.raises(InputError) as caught:
        read(keys, **data)
    assert caught.value.code == code


@pytest.mark.parametrize(("sign", "turned", "units", "factor"), [(-1, False, "Pa^2", 1 / 25), (1, True, "Pa^2/Hz", 1)])
def test_an_aiaa_file_gives_densities_in_our_convention(tmp_path, sign, turned, units, factor):
    assert is_exact(load_case(write(tmp_path / "a.h5", sign, turned, csmUnits=units), SETTINGS).measurement, factor)


def test_an_aiaa_file_in_flow_gives_its_velocity(tmp_path):
    assert load_case(write(tmp_path / "a.h5", mach=0.2), SETTINGS).settings.medium.flow == (68.6, 0, 0)


def test_init_drafts_a_case_for_an_aiaa_file(tmp_path):
    case = write(tmp_path / "a.h5", spectrumType="psd")
    case.write_text(draft_case([tmp_path / "a.h5"], case).text)
    problem = load_case(case)
    assert is_exact(problem.measurement) and problem.settings.recording.band == pytest.approx((1000, 5000), rel=0.03)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_data_settle_the_conjugation_unless_the_case_does(tmp_path, sign):
    case = write(tmp_path / "a.h5", sign, spectrumType="psd")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["CsmData"].attrs["fftSign"] = -sign
    right, wrong = ("exp(-iwt)", "exp(+iwt)")[::-sign]
    tested = load_case(case, SETTINGS)
    assert is_exact(tested.measurement) and tested.settings.recording.time_convention == right
    assert [finding.code for finding in tested.findings] == ["from-data"]
    for key in ("recording.time_convention", "data.time_convention"):
        assert not load_case(case, SETTINGS | {key: right}).findings
        forced = load_case(case, SETTINGS | {key: wrong})
        assert np.allclose(forced.measurement.cross_spectra, tested.measurement.cross_spectra.conj())
        assert [finding.code for finding in forced.findings] == ["time-convention"]


def test_a_conjugation_that_a_distant_array_cannot_tell_casts_doubt(tmp_path):
    far = 40 * circle(12, 1.0)
    np.savez(tmp_path / "a.npz", frequency=HZ[40:49], receivers=far, cross_spectra=1e4 * exact(HZ[40:49], far))
    (tmp_path / "case.toml").write_text('data.file = "a.npz"')
    assert [finding.code for finding in load_case(tmp_path / "case.toml", SETTINGS).findings] == ["time-convention"]


@pytest.mark.parametrize("convention", ["exp(-iwt)", "exp(+iwt)"])
def test_the_curvature_tells_the_conjugation_on_a_ring(tmp_path, convention):
    ring = circle(21, 0.6)
    values = exact(HZ[100:114], ring) if convention == "exp(-iwt)" else exact(HZ[100:114], ring).conj()
    np.savez(tmp_path / "a.npz", frequency=HZ[100:114], receivers=ring, cross_spectra=values)
    (tmp_path / "case.toml").write_text('data.file = "a.npz"')
    problem = load_case(tmp_path / "case.toml", SETTINGS)
    assert problem.settings.recording.time_convention == convention
    assert "time-convention" not in [finding.code for finding in problem.findings]


def test_faint_tones_are_lines_with_their_own_power_and_not_the_noises():
    level = np.isin(HZ, (700, 2100)) * 0.2 + np.isin(HZ, (1400, 2800, 3500)) * 0.005
    found = read(cross_spectra=exact(level=level)).measurement
    assert found.frequencies.tolist() == [700, 1400, 2100, 2800, 3500]
    powers = np.einsum("fii->f", found.cross_spectra - 0.01 * np.eye(len(MICROPHONES))).real * found.bandwidths.sum(1)
    alone = np.einsum("fii->f", exact(found.frequencies, level=level[level > 0]) - 0.01 * np.eye(len(MICROPHONES)))
    assert powers == pytest.approx(25 * alone.real, rel=0.02)


def test_a_peak_that_may_be_a_faint_parts_tone_gets_a_line_and_leaves_the_spectrum_smooth():
    unheard = np.setdiff1d(HZ[(HZ > 3000) & (HZ < 4000)], read().measurement.frequencies)[0]
    problem = read(cross_spectra=exact(level=(HZ >= 1000) * (HZ <= 5000) * (1 + 0.8 * (unheard == HZ))))
    assert unheard in problem.measurement.frequencies and problem.settings.source.spectrum == "smooth"


def test_a_faint_parts_tone_that_hardly_shows_in_the_level_gets_a_line_of_the_windows_width():
    unheard = np.setdiff1d(HZ[(HZ > 3000) & (HZ < 4000)], read().measurement.frequencies)[0]
    r, matrices = np.linalg.norm(MICROPHONES - SOURCES[1], axis=1), exact()
    field = 0.3 * np.exp(2j * np.pi * unheard * r / 343) / r
    matrices[unheard == HZ] += 6 * np.outer(field, field.conj())
    found = read(cross_spectra=matrices).measurement
    assert found.bandwidths[found.frequencies == unheard].sum() == pytest.approx(1.5 * 25, rel=0.01)


@pytest.mark.parametrize(("apart", "in_lobe"), [(1, 1), (2, 5 / 6)])
def test_a_tone_that_hides_in_anothers_lobe_keeps_its_power(apart, in_lobe):
    r = np.linalg.norm(MICROPHONES[:, None] - SOURCES, axis=2)
    fields, matrices = np.exp(2j * np.pi * 2000 * r / 343).T / r.T, exact(level=0 * HZ)
    for field, centre, power in zip(fields, np.searchsorted(HZ, 2000) + (0, apart), (1, 0.2), strict=True):
        matrices[centre - 1 : centre + 2] += np.multiply.outer(
            power * np.array([1, 4, 1]) / 6, np.outer(field, field.conj())
        )
    found = read(cross_spectra=matrices).measurement
    r = np.linalg.norm(found.receivers[:, None] - SOURCES, axis=2)
    unmixing = np.linalg.pinv(np.exp(2j * np.pi * 2000 * r / 343) / r)
    unmixed = unmixing @ found.cross_spectra[0] @ unmixing.conj().T * found.bandwidths.sum()
    assert found.pure_tones and unmixed.diagonal().real == pytest.approx([25, 5 * in_lobe], rel=0.02)


def test_the_band_goes_on_where_the_channels_own_noise_is_ten_times_the_sound():
    level = ((HZ >= 1000) & (HZ <= 5000)) * np.where(HZ < 2000, 0.01, 2e-4)
    assert read(cross_spectra=exact(level=level), averages=1000).settings.recording.band[1] > 4800


def test_a_tone_that_few_channels_hear_is_found_beside_other_tones():
    matrices, beamed = exact(level=HZ == 2000), np.arange(len(MICROPHONES)) < len(MICROPHONES) // 3
    matrices[HZ == 3500] += 0.3 * np.outer(beamed, beamed)
    assert read(cross_spectra=matrices).measurement.frequencies.tolist() == [2000, 3500]
