"""An array with its dimensions, units and meaning, as the store holds it."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

Labelled: TypeAlias = "xr.Variable"


def labelled(dims: tuple[str, ...], values: Any, units: str, meaning: str) -> Labelled:
    import xarray as xr  # slow to import, and a run needs it only once it writes

    # fastpath: without it xarray imports dask.array, to ask whether the values are such an array
    return xr.Variable(dims, np.asarray(values), {"units": units, "long_name": meaning}, fastpath=True)


def with_values(variable: Labelled, values: Any) -> Labelled:
    return labelled(tuple(map(str, variable.dims)), values, variable.attrs["units"], variable.attrs["long_name"])
