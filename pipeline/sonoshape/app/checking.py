"""A look at a measurement before running it. What is slow is imported only once the input has passed its checks."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoshape.app.given import Data, Options, problem_of, warn
from sonoshape.errors import InputError, numerics
from sonoshape.presentation.files import require_free, write_file
from sonoshape.presentation.progress import Progress

if TYPE_CHECKING:
    from sonoshape.inputs.kernel import Kernel
    from sonoshape.inputs.operator import Operator
    from sonoshape.presentation.inspection import Inspection
    from sonoshape.problem import Problem


class Check:
    """What `check` found. Print it, or let a notebook show it with its picture."""

    def __init__(self, inspection: Inspection) -> None:
        self._inspection = inspection

    @property
    def summary(self) -> dict[str, Any]:
        """The geometry, usable band, signal to noise, resolution, cost and findings, as `--json` prints them."""
        return self._inspection.summary()

    def __repr__(self) -> str:
        warnings = (f"warning: {text}" for text in self._inspection.problem.warnings)
        return "\n".join([self._inspection.text(), *warnings])

    def _repr_html_(self) -> str:
        from sonoshape.app.results import notebook_html

        return notebook_html(picture_of(self._inspection), repr(self))


def check(
    data: Data, *, settings: Options | None = None, kernel: Kernel | None = None, operator: Operator | None = None
) -> Check:
    """Read a measurement as `run` would, and tell what was understood and what a run would cost."""
    problem = problem_of(data, settings, kernel, operator=operator)
    with numerics():
        return Check(inspected(problem))


def check_and_draw(case: Path, picture: Path, settings: Options, overwrite: bool) -> Inspection:
    problem = problem_of(case, settings, None)
    if picture.suffix.lower() != ".png":
        raise InputError(f"{picture}: the picture is a PNG. End its name with .png.", code="unknown-format")
    require_free([picture], overwrite, redraw=True, inputs=problem.inputs)
    with Progress(warn):
        inspection = inspected(problem)
        write_file(picture, picture_of(inspection))
    return inspection


def inspected(problem: Problem) -> Inspection:
    from sonoshape.app.launch import screened
    from sonoshape.execution.plan import plan_for
    from sonoshape.model.methods import method_for
    from sonoshape.model.picture import conventional_picture
    from sonoshape.model.survey import survey
    from sonoshape.presentation.inspection import Inspection

    plan, problem = plan_for(method_for(problem)), screened(problem)
    for warning in problem.warnings:
        warn(warning)
    found = survey(problem) if problem.operator is None else None
    return Inspection(problem, found, plan, image=conventional_picture(problem))


def picture_of(inspection: Inspection) -> bytes:
    from sonoshape.presentation import inspection_picture

    return inspection_picture.picture_of(inspection)
