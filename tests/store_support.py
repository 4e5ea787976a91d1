"""One group of a store, finished or not, by the path that `open_run` takes."""

from sonoshape.presentation.record import read_dataset


def open_group(store, name):
    return read_dataset(store, name)
