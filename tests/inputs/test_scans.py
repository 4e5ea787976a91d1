"""Complex spectra and cross-spectral matrices among the arrays of MATLAB, HDF5 and NumPy files."""

import numpy as np
import pytest
import recording_files as rf
from inputs.samples import refusal
from recording_files import HERTZ, MATRICES, MICROPHONES, SPECTRA
from scipy import io

from sonoshape.app.drafting import draft_case
from sonoshape.inputs.case import load_case

KEYS = {"medium.kernel": "point", "domain.radius": 0.25}
X, Y = np.linspace(-0.3, 0.3, 5), np.linspace(-0.2, 0.2, 3)


def read(path, keys=()):
    (case := path.with_name("case.toml")).write_text(f'data.file = "{path.name}"')
    return load_case(case, KEYS | dict(keys))


def saved(folder, **arrays):
    io.savemat(folder / "a.mat", arrays)
    return folder / "a.mat"


def assert_right(problem):
    found = problem.measurement
    order = [int(name) - 1 for name in found.names]
    assert np.allclose(found.receivers, MICROPHONES[order]) and np.allclose(found.frequencies, HERTZ)
    if found.cross_spectra is None:
        np.testing.assert_allclose(found.values[0], SPECTRA[:, order].ravel(), rtol=1e-9)
    else:
        np.testing.assert_allclose(found.cross_spectra, MATRICES[:, order][:, :, order], rtol=1e-9)


@pytest.mark.parametrize("name", rf.SPECTRAL)
def test_each_form_is_read_from_a_case_and_from_init(tmp_path, name):
    rf.SPECTRAL[name](path := tmp_path / name)
    assert_right(read(path))
    (tmp_path / "case.toml").write_text(draft_case([path], tmp_path / "case.toml", KEYS).text)
    assert_right(load_case(tmp_path / "case.toml"))


@pytest.mark.parametrize("arrays", [{"p": SPECTRA.T}, {"csm": MATRICES}])
def test_the_positions_may_come_from_a_table(tmp_path, arrays):
    np.savetxt(tmp_path / "at.csv", MICROPHONES, delimiter=",", header="x,y,z", comments="")
    files = [saved(tmp_path, f=HERTZ, **arrays), tmp_path / "at.csv"]
    (tmp_path / "case.toml").write_text(draft_case(files, tmp_path / "case.toml", KEYS).text)
    assert_right(load_case(tmp_path / "case.toml"))
    assert "fill-in" in [finding.code for finding in draft_case(files[:1], tmp_path / "case.toml").findings]


def coded(hz, x, y):
    return hz + 1j * (x + 10 * y)


@pytest.mark.parametrize(
    ("hz", "order", "meshed"),
    [(HERTZ, (0, 1, 2), False), (HERTZ, (2, 1, 0), False), (HERTZ, (1, 2, 0), True), ([900.0], (0, 1, 2), False)],
)
def test_a_scan_over_a_grid(tmp_path, hz, order, meshed):
    x, y = np.meshgrid(X, Y)
    values = coded(np.reshape(hz, (-1, 1, 1)), x, y).transpose(order)
    problem = read(
        saved(tmp_path, P=values, freq=hz, x_mm=1e3 * (x if meshed else X), y_mm=1e3 * (y if meshed else Y), z_mm=100)
    )
    found = problem.measurement
    x, y, z = found.receivers[found.receiver_index].T
    assert np.allclose(found.values[0], coded(found.frequencies[found.frequency_index], x, y))
    assert set(z) == {0.1} and len(found.names) == 15 and not problem.findings


def test_axes_of_one_length_are_in_doubt_and_an_unknown_one_is_refused(tmp_path):
    square = read(saved(tmp_path, p=coded(900, *np.meshgrid(X, X)), f=900, x=X, y=X, z=0.1))
    assert [finding.code for finding in square.findings] == ["columns-assumed"]
    assert np.allclose(square.measurement.values[0], coded(900, *square.measurement.receivers.T[:2]))
    path = saved(tmp_path, p=SPECTRA[:6].T, f=HERTZ[:6], positions=MICROPHONES)
    turned = read(path, {"recording.layout": "channels_by_samples"})
    assert (
        read(path).findings
        and not turned.findings
        and np.allclose(np.sort(turned.measurement.values[0, :6]), np.sort(SPECTRA[0]))
    )
    path = saved(tmp_path, p=np.stack([SPECTRA] * 2, -1), f=HERTZ, positions=MICROPHONES)
    assert "nothing tells what axis 3 is" in refusal(read, path)


def test_spectra_by_emitter_are_a_scatterers_and_samples_by_emitter_are_refused_as_such(tmp_path):
    emitters, values = np.array([[1.0, 0], [0, 2.0]]), np.stack([SPECTRA, 2 * SPECTRA], -1)
    path = saved(tmp_path, p=values, f=HERTZ, receivers=MICROPHONES, emitters=emitters)
    found = read(path, {"medium.kernel": "hankel"}).measurement
    assert np.allclose(found.values[0, ::2], 2 * found.values[0, 1::2]) and found.emitters[0].tolist() == [0, 2, 0]
    path = saved(tmp_path, rf=np.stack([rf.SAMPLES] * 4, -1), fs=rf.RATE, receivers=MICROPHONES)
    message = refusal(draft_case, [path], tmp_path / "case.toml")
    assert "receiver and emitter are a scatterer's data" in message and "repeats" not in message
