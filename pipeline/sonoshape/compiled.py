"""The one way to compile a function with numba: its bits depend on its source and the processor alone."""

import hashlib
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, overload

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys
from numba.extending import is_jitted

Function = Callable[..., Any]

_NO_CACHE = OSError, RuntimeError, EOFError, pickle.UnpicklingError  # no folder to write to, or a file cut short
DEFAULTS: dict[str, Any] = {
    "nogil": True,
    # A caller is optimised with a copy of its callee, and the copies round differently. If a call is left, it goes to
    # whichever copy the process loaded first, which differs between fresh and cached code.
    "forceinline": True,
    # Left unset, these are taken from whichever caller is compiled first.
    "fastmath": False,
    "error_model": "python",
}


@overload
def compiled(function: Function, /) -> Any: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Any]: ...
def compiled(function: Function | None = None, /, **options: Any) -> Any:
    """`numba.njit`, without the GIL, and cached on disk if any of numba's cache folders can be written to."""

    def decorate(function: Function) -> Any:
        dispatcher: Any = numba.njit(**DEFAULTS | options)(function)
        dispatcher._cache = _Cache(dispatcher)
        return dispatcher

    return decorate if function is None else decorate(function)


class _Cache(caching.NullCache):
    """In numba's folders, a file for each signature, which holds while all that went into its code is the same.

    numba's own cache looks at the function's file alone. It also numbers its files, so two workers that compile at
    once can each be given the other's code.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # all that cached code needs. A refresh would import the whole compiler
        with suppress(*_NO_CACHE):
            codec, path, stamp = self._entry(sig)
            if (content := path.read_bytes()).startswith(stamp):
                return codec.rebuild(target_context, pickle.loads(content[len(stamp) :]))
        self._forget_helpers()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        self._forget_helpers()
        with suppress(*_NO_CACHE):
            codec, path, stamp = self._entry(sig)
            if codec.check_cachable(cres):
                draft = path.with_suffix(f".{secrets.token_hex(8)}")
                try:
                    draft.write_bytes(stamp + serialize.dumps(codec.reduce(cres)))
                    draft.replace(path)
                finally:
                    draft.unlink(missing_ok=True)

    def _entry(self, sig: Any) -> tuple[Any, Path, bytes]:
        function, machine = self._dispatcher.py_func, self._dispatcher.targetctx.codegen().magic_tuple()
        codec = caching.CompileResultCacheImpl(function)
        variant = hashlib.sha256(
            repr((function.__qualname__, sig, machine, sys.implementation.cache_tag)).encode()
        ).hexdigest()[:16]
        name = f"{function.__module__}.{function.__name__.strip('<>')}-{variant}.nbc"
        made_of = numba.__version__, np.__version__, *_ingredients(self._dispatcher, (), set())
        return codec, Path(codec.locator.get_cache_path(), name), hashlib.sha256(repr(made_of).encode()).digest()

    def _forget_helpers(self) -> None:
        """numba reuses helpers, such as its complex quotient, with the `fastmath` of the first function to need one."""
        self._dispatcher.targetctx.cached_internal_func.clear()


def _ingredients(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """What numba freezes into code that uses this value. `names` are the attributes that such code may take of it."""
    if isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _ingredients(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _ingredients(value.co_consts, names, seen)
    elif is_jitted(value):
        yield sorted(
            (key, sorted(each) if isinstance(each, set) else each) for key, each in value.targetoptions.items()
        )
        yield from _ingredients(value.py_func, names, seen)
    elif isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if value not in seen and not _is_library(value.__module__):
            seen.add(value)
            names, cells = _names_in(value.__code__), tuple(cell.cell_contents for cell in value.__closure__ or ())
            used = tuple(value.__globals__.get(name) for name in names)
            yield from _ingredients((value.__code__, value.__defaults__, cells, used), names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if (value, names) not in seen and not _is_library(value.__name__):
            seen.add((value, names))
            yield from _ingredients(tuple(vars(value).get(name) for name in names), names, seen)
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", None), getattr(value, "__members__", None)
    elif hasattr(value, "__wrapped__"):  # an intrinsic, or a vectorised function
        yield from _ingredients(value.__wrapped__, names, seen)
    else:
        yield sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names_in(each))
    return *code.co_names, *inner


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in {"numba", "numpy", "scipy", *sys.stdlib_module_names}
