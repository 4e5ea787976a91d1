import numpy as np
import pytest
import xarray as xr
import zarr
from toy_method import flip_bit

from sonoshape.labelled import labelled
from sonoshape.storage import groups
from sonoshape.storage.groups import Damaged, read_group, seal_group, write_array

VALUES = {
    "real": np.array([[1.5, np.nan], [np.inf, -0.0]], np.float32),
    "complex": np.array([1 + 2j, -3j]),
    "integer": np.arange(6, dtype=np.int16).reshape(2, 3).T,
    "flags": np.array([True, False]),
    "scalar": np.array(2.5),
    "word": np.array("alone"),
    "text": np.array(["", "wrong gain", "микрофон 3"]),
    "empty": np.zeros((0, 3)),
    "empty_later": np.zeros((3, 0)),
    "empty_text": np.array([], str),
    "big_endian": np.array([1.0, 2.0], ">f8"),
    "large": np.linspace(0, 1, 7 * 500).reshape(7, -1),
}


def write_group(folder, variables, attributes):
    seal_group(folder, {name: write_array(folder / name, item) for name, item in variables.items()}, attributes)


def named(name, values):
    return labelled(tuple(f"{name}_{axis}" for axis in range(values.ndim)), values, "m", f"the {name}")


@pytest.mark.filterwarnings("error")
def test_zarr_and_xarray_read_what_was_written(tmp_path, monkeypatch):
    monkeypatch.setattr(groups, "CHUNK_BYTES", 10_000)  # three chunks, the last of them short
    monkeypatch.setattr(groups, "COMPRESS_FROM", 10_000)
    write_group(tmp_path, {name: named(name, v) for name, v in VALUES.items()}, {"figure": np.float32(0.5)})
    ours, attributes = read_group(tmp_path)
    dataset = xr.open_zarr(tmp_path, consolidated=False)
    assert attributes == {"figure": 0.5} and dataset.attrs["figure"] == 0.5
    for name, values in VALUES.items():
        for read in (ours[name].values, zarr.open_array(tmp_path / name)[...], dataset[name].values):
            assert np.shape(read) == values.shape
            np.testing.assert_equal(np.asarray(read).tolist(), values.tolist())
        assert dataset[name].dims == ours[name].dims == named(name, values).dims
        assert dataset[name].attrs == {"units": "m", "long_name": f"the {name}"}


def test_no_flipped_bit_changes_what_is_read(tmp_path):
    write_group(tmp_path, {"v": named("v", np.array([1.0, 2.0]))}, {"radius": 0.25})
    for path in (tmp_path / "zarr.json", tmp_path / "v/zarr.json", tmp_path / "v/c.0"):
        for position in range(path.stat().st_size):
            flip_bit(path, position)
            with pytest.raises(Damaged, match=path.name):
                read_group(tmp_path)
            flip_bit(path, position)


@pytest.mark.parametrize("name", ["zarr.json", "v/zarr.json", "v/c.0"])
@pytest.mark.parametrize("content", [None, b"", bytes(4), bytes(20)])
def test_a_missing_or_blanked_file_is_named(tmp_path, name, content):
    write_group(tmp_path, {"v": named("v", np.array([1.0, 2.0]))}, {})
    (tmp_path / name).unlink() if content is None else (tmp_path / name).write_bytes(content)
    with pytest.raises(Damaged, match=name):
        read_group(tmp_path)
