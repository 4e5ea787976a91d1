"""A look at a measurement before running it, from Python."""

from typing import Any

from sonoshape.app.given import Data, Options, problem_of, warn
from sonoshape.app.inspection import Inspection
from sonoshape.app.results import notebook_html
from sonoshape.inputs.kernel import Kernel


class Check:
    """What `check` found. Print it, or let a notebook show it with its picture."""

    def __init__(self, inspection: Inspection) -> None:
        self._inspection = inspection

    @property
    def summary(self) -> dict[str, Any]:
        """The geometry, usable band, signal to noise, resolution, cost and warnings, as `--json` prints them."""
        return self._inspection.summary()

    def __repr__(self) -> str:
        warnings = (f"warning: {text}" for text in self._inspection.problem.warnings)
        return "\n".join([self._inspection.text(), *warnings])

    def _repr_html_(self) -> str:
        from sonoshape.presentation.inspection_picture import picture_of

        return notebook_html(picture_of(self._inspection), repr(self))


def check(data: Data, *, settings: Options | None = None, kernel: Kernel | None = None) -> Check:
    """Read a measurement as `run` would, and tell what was understood and what a run would cost."""
    inspection = Inspection.of(problem_of(data, settings, kernel))
    for warning in inspection.problem.warnings:
        warn(warning)
    return Check(inspection)
