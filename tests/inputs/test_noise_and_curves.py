import numpy as np
import pytest
from inputs.samples import FREQUENCIES, HEADER, ROWS, VALUES, grid, load, refusal, table

PLUS = {"time_convention": "exp(+iwt)"}


def test_relative_noise_follows_each_frequency(tmp_path):
    measurement = load(tmp_path, noise={"relative": 0.1}).measurement
    expected = 0.1 * np.sqrt(np.mean(np.abs(VALUES) ** 2, axis=1) / 2)
    np.testing.assert_allclose(measurement.std, np.repeat(expected, 4))
    assert load(tmp_path).measurement.std is None


def test_a_std_column_wins(tmp_path):
    problem = load(
        tmp_path, table(HEADER + ",std", [[*row, n + 1] for n, row in enumerate(ROWS)][::-1]), noise={"std": 9}
    )
    assert problem.measurement.std.tolist() == list(range(1, 13)) and "noise.std is not used" in problem.warnings[0]


def test_the_other_convention_conjugates_data_and_spectrum(tmp_path):
    (tmp_path / "a.csv").write_text(
        table("frequency_hz,real,imag", [[f * (1 + 1e-7), 1, f] for f in FREQUENCIES[::-1]])
    )
    measurement = load(tmp_path, data=PLUS, source={"spectrum": "a.csv"}).measurement
    assert np.array_equal(grid(measurement), VALUES.conj()) and np.array_equal(
        measurement.spectrum, 1 - 1j * FREQUENCIES
    )


def spectrum_file(folder, frequencies, delay):
    rows = [[f, 1 + f, 360 * f * delay % 360] for f in frequencies]
    (folder / "a.csv").write_text(table("frequency,magnitude,phase_deg", rows))
    return {"spectrum": "a.csv"}


def test_a_spectrum_is_interpolated_through_a_delay(tmp_path):
    spectrum = load(tmp_path, source=spectrum_file(tmp_path, range(0, 10_000, 200), 1e-3)).measurement.spectrum
    np.testing.assert_allclose(spectrum, (1 + FREQUENCIES) * np.exp(2j * np.pi * FREQUENCIES * 1e-3))


def test_a_spectrum_is_never_made_up(tmp_path):
    assert "have 9000.5 Hz" in refusal(load, tmp_path, source=spectrum_file(tmp_path, range(0, 9000, 200), 0))
    assert "over 90 degrees" in refusal(load, tmp_path, source=spectrum_file(tmp_path, range(0, 10_000, 400), 1e-3))
    assert '"smooth"' in refusal(load, tmp_path, source={"spectrum": "smoth"})


@pytest.mark.parametrize("suffix", ["npy", "csv"])
def test_a_covariance_goes_wherever_the_values_go(tmp_path, suffix):
    """With C = v v' + I for the values v as written, the loaded C must be the same function of the loaded values."""
    rows = np.random.default_rng(1).permutation(ROWS)
    written = np.r_[rows[:, 3], rows[:, 4]]
    matrix = np.outer(written, written) + np.eye(24)
    np.save(tmp_path / "c.npy", matrix)
    np.savetxt(tmp_path / "c.csv", matrix, delimiter=",")
    content = table(rows=[[*rows[0, :4], ""], *rows[1:]])
    receivers = {"drop": 2, "calibration": -2}
    measurement = load(
        tmp_path, content, data=PLUS, noise={"covariance": f"c.{suffix}"}, receivers=receivers
    ).measurement
    loaded = np.r_[measurement.values[0].real, measurement.values[0].imag]
    np.testing.assert_allclose(measurement.covariance, np.outer(loaded, loaded) + 4 * np.eye(16), atol=1e-12)
    np.testing.assert_allclose(measurement.std**2, np.abs(measurement.values[0]) ** 2 / 2 + 4)


def test_a_complex_covariance_is_that_of_circular_noise(tmp_path):
    rng = np.random.default_rng(2)
    mixing = rng.normal(size=(12, 12, 2)) @ [1, 1j] / 5
    np.save(tmp_path / "c.npy", 2 * mixing @ mixing.conj().T)
    noise = mixing @ (rng.normal(size=(12, 50_000, 2)) @ [1, 1j])
    covariance = load(tmp_path, noise={"covariance": "c.npy"}).measurement.covariance
    np.testing.assert_allclose(covariance, np.cov(np.r_[noise.real, noise.imag]), atol=0.04)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(5), "size 24"),
        (np.ones((24, 24)), "positive definite"),
        (np.tri(24), "row 1, column 2"),
        (np.full((24, 24), np.nan), "finite"),
    ],
)
def test_a_bad_covariance_is_named(tmp_path, matrix, message):
    np.save(tmp_path / "c.npy", matrix)
    assert message in refusal(load, tmp_path, noise={"covariance": "c.npy"})


@pytest.mark.parametrize(
    ("text", "gains"),
    [
        ("channel;factor\n4;0,5\n1;1\n2;2\n3;-1", [1, 2, -1, 0.5]),
        ("Mic,Sensitivity (mV/Pa)\n1,50\n2,40\n3,10\n4,1000", [20, 25, 100, 1]),
        ("frequency,level (dB)\n10,20\n20000,20", 0.1),
        ("frequency,magnitude\n0,1\n10000,10001", 1 / (1 + FREQUENCIES[:, None])),
        (
            table("channel,f,magnitude,phase_deg", [[c, f, c, 90] for c in (1, 2, 3, 4) for f in (1, 1e4)]),
            -1j / np.arange(1, 5),
        ),
    ],
)
def test_calibration(tmp_path, text, gains):
    (tmp_path / "cal.csv").write_text(text)
    content = table(HEADER + ",std", [[*row, 1] for row in ROWS])
    measurement = load(tmp_path, content, receivers={"calibration": "cal.csv"}).measurement
    np.testing.assert_allclose(grid(measurement), VALUES * gains)
    np.testing.assert_allclose(grid(measurement, measurement.std), np.ones((3, 4)) * np.abs(gains))


def test_calibration_must_cover_every_channel(tmp_path):
    (tmp_path / "cal.csv").write_text("channel,factor\n1,1\n2,2\n4,4")
    assert 'no row for channel "3"' in refusal(load, tmp_path, receivers={"calibration": "cal.csv"})
    assert "2 factors" in refusal(load, tmp_path, receivers={"calibration": [1, 2]})
    for calibration in ("cal.csv", [1, 2, 3, 4], [1, 2, 4]):
        measurement = load(tmp_path, receivers={"calibration": calibration, "drop": 3}).measurement
        np.testing.assert_allclose(grid(measurement), VALUES[:, [0, 1, 3]] * [1, 2, 4])
