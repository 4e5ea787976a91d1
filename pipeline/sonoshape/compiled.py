"""The one way to compile a function with numba."""

from collections.abc import Callable
from typing import Any, overload

import numba

Function = Callable[..., Any]


@overload
def compiled(function: Function, /) -> Any: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Any]: ...
def compiled(function: Function | None = None, /, **options: Any) -> Any:
    """`numba.njit`, without the GIL, and cached on disk if any of numba's cache folders can be written to."""

    def decorate(function: Function) -> Any:
        try:
            return numba.njit(**{"nogil": True, "cache": True, **options})(function)
        except RuntimeError:  # a read-only install with no writable home: each process compiles for itself
            return numba.njit(**{"nogil": True, **options, "cache": False})(function)

    return decorate if function is None else decorate(function)
