import numpy as np
import pandas as pd
import pytest
import xarray as xr
from inputs.samples import FREQUENCIES, HEADER, POSITIONS, ROWS, VALUES, assert_clean, grid, load, refusal

from sonoshape.acoustics.transfer import Transfer
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.kernel import Image, Kernel

SETTINGS = {"domain.radius": 1}
ARRAYS = {"frequency": FREQUENCIES, "receivers": POSITIONS, "pressure": VALUES}
FRAME = pd.DataFrame(ROWS, columns=HEADER.split(","))
LABELLED = xr.DataArray(
    VALUES,
    {"frequency": FREQUENCIES, "x": ("mic", POSITIONS[:, 0]), "y": ("mic", POSITIONS[:, 1])},
    ("frequency", "mic"),
)


@pytest.mark.parametrize(
    "data",
    [
        ARRAYS,
        {
            "freq_khz": FREQUENCIES / 1e3,
            "x": POSITIONS[:, 0],
            "y": POSITIONS[:, 1],
            "re": VALUES.real,
            "im": VALUES.imag,
        },
        FRAME.to_dict("list"),
        FRAME[::-1],
        FRAME.set_index(["frequency_hz", "x"]).convert_dtypes(),
        LABELLED.T,
        LABELLED.to_dataset(name="measured"),
        xr.Dataset({"pressure": LABELLED.drop_vars(["x", "y"]), "position": (("mic", "axis"), POSITIONS)}),
    ],
)
def test_every_form_gives_the_clean_result(data):
    assert_clean(problem_from(data, SETTINGS))


def test_repeats_noise_and_holes():
    pressure = np.ma.masked_where(np.arange(24).reshape(2, 3, 4) % 12 == 0, [VALUES, 2 * VALUES])
    measurement = problem_from(ARRAYS | {"pressure": pressure, "std": [1, 2, 3]}, SETTINGS).measurement
    assert np.array_equal(measurement.values, np.outer([1, 2], VALUES.ravel()[1:]))
    assert measurement.std.tolist() == [1] * 3 + [2] * 4 + [3] * 4
    repeated = problem_from(xr.concat([LABELLED, 2 * LABELLED], "repeat"), SETTINGS).measurement
    assert np.array_equal(repeated.values, np.outer([1, 2], VALUES.ravel()))
    assert np.allclose(problem_from(ARRAYS | {"covariance": 4 * np.eye(24)}, SETTINGS).measurement.std, 2)
    assert np.isnan(grid(problem_from(FRAME.convert_dtypes().mask(ROWS[0][3] == FRAME), SETTINGS).measurement)[0, 0])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (VALUES, "cannot be a ndarray"),
        (ARRAYS | {"pressure": VALUES.T}, "does not match"),
        (ARRAYS | {"pressure": VALUES.real}, "real is missing"),
        (ARRAYS | {"pressure": [[1], [1, 2]]}, "rectangular"),
        (ARRAYS | {"receivers": np.ones((4, 4))}, "a row of x, y"),
        (ARRAYS | {"spectrum": FREQUENCIES + 1j}, "spectrum is not understood"),
        ({}, "no pressure"),
        (FRAME[:0], "0 values"),
    ],
)
def test_bad_arrays_are_named(data, message):
    assert message in refusal(problem_from, data, SETTINGS)


def test_a_floor_mirrors_the_receivers(tmp_path):
    floor = Kernel(images=[Image.plane((0, 0, -0.5), (0, 0, 2), lambda f: 1j / f)])
    paths = load(tmp_path, kernel=floor, medium={"kernel": "point"}).paths
    assert np.array_equal(paths.images, [np.c_[POSITIONS, [z] * 4] for z in (0, -1)])
    assert np.allclose(paths.factors, [np.ones(3), 1j / FREQUENCIES]) and paths.radial is None


def test_a_tabulated_kernel_matches_its_function_at_every_distance(tmp_path):
    def lossy(k, r):
        return np.exp((1j - 0.001) * k * r) / r

    problem = load(tmp_path, kernel=Kernel(lossy), domain={"radius": 2.35})
    transfer, distances = Transfer.of(problem), np.geomspace(0.0085, 3.375 + 2.35, 2000)
    np.testing.assert_allclose(transfer.radial(distances), lossy(transfer.wavenumbers, distances[:, None]), rtol=2e-4)
    assert np.diff(problem.paths.distances).max() * transfer.wavenumbers[-1] <= 0.25
    assert problem.paths.distances[-1] == pytest.approx(1.15 * distances[-1])


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (Kernel(images=[Image.plane((1.25, 0), (1, 0))]), "the image of 3 at (0, 0.125) lies inside"),
        (Kernel(images=[Image.plane((0, 0, -1), (0, 0, 1))]), "needs z = 0"),
        (Kernel(images=[Image(lambda receivers: receivers[:2])]), "images[0].position failed"),
        (Kernel(lambda k, r: float(k)), "kernel.radial failed"),
        (Kernel(lambda k, r: k * r * np.inf), "not finite"),
        (np.exp, "Kernel(function)"),
    ],
)
def test_a_bad_kernel_is_named(tmp_path, kernel, message):
    assert message in refusal(load, tmp_path, kernel=kernel)
