"""The shape of an acoustic source, and how sure one can be of it.

data = sonoshape.simulate("two", noise=0.1)
run = sonoshape.run(data)
run.plot()
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sonoshape.errors import InputError, RunError
from sonoshape.version import __version__

__all__ = [
    "Check",
    "Image",
    "InputError",
    "Kernel",
    "Operator",
    "Run",
    "RunError",
    "__version__",
    "check",
    "export",
    "open_run",
    "report",
    "resume",
    "run",
    "simulate",
    "status",
    "sweep",
]

if TYPE_CHECKING:
    from sonoshape.app.checking import Check, check
    from sonoshape.app.results import Run, export, open_run, report
    from sonoshape.app.running import resume, run, status, sweep
    from sonoshape.app.simulating import simulate
    from sonoshape.inputs.kernel import Image, Kernel
    from sonoshape.inputs.operator import Operator
else:
    # Loaded on first use: every command and every worker imports this file.
    _MODULES = {
        "app.checking": ("Check", "check"),
        "app.results": ("Run", "export", "open_run", "report"),
        "app.running": ("resume", "run", "status", "sweep"),
        "app.simulating": ("simulate",),
        "inputs.kernel": ("Image", "Kernel"),
        "inputs.operator": ("Operator",),
    }

    def __getattr__(name):
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"sonoshape.{module}"), name)
        raise AttributeError(f"module 'sonoshape' has no attribute {name!r}")

    def __dir__():
        return __all__
