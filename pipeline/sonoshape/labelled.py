"""An array with its dimensions, units and meaning, as the store holds it."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import xarray as xr

Labelled: TypeAlias = "xr.Variable"


def labelled(dims: tuple[str, ...], values: Any, units: str, meaning: str) -> Labelled:
    import xarray as xr  # slow to import, and a run needs it only once it writes

    return xr.Variable(dims, values, {"units": units, "long_name": meaning})
