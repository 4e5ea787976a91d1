"""One group of a store, finished or not, by the path that `open_run` takes."""

from sonoshape.presentation.record import Group
from sonoshape.storage.reading import read_arrays


def open_group(store, name):
    return Group(*read_arrays(store, name)).to_xarray()
