"""What was guessed in reading the data is put to them: the source's plane, and the conjugation of matrices."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sonoshape.errors import Finding, InputError
from sonoshape.geometry.domains import domain_of
from sonoshape.inputs.axes import FLAT
from sonoshape.inputs.files import Context
from sonoshape.inputs.keys import with_overrides
from sonoshape.problem import Problem
from sonoshape.settings import Settings

if TYPE_CHECKING:
    from sonoshape.screening.rivals import Score

PLANE, CONVENTION = "source.plane", "recording.time_convention"
RATIO = 1.5  # by which one plane's fit must exceed the other's

Reread = Callable[[dict[str, str | None]], Problem]  # with these keys set


def settled(read: Callable[[Settings, Context], Problem], settings: Settings, context: Context) -> Problem:
    def again(changes: dict[str, str | None]) -> Problem:
        fresh = replace(context, stated=context.stated | set(changes), findings=[], guessed=set())
        return read(with_overrides(settings, changes), fresh)

    problem, found = read(settings, context), list[Finding]()
    if PLANE in context.guessed:
        problem = _best_plane(problem, again, found)
        settings = replace(settings, source=replace(settings.source, plane=problem.settings.source.plane))
        context = replace(context, stated=context.stated | {PLANE})
    if problem.settings.recording.time_convention:
        problem = _best_convention(problem, again, found, CONVENTION in context.guessed)
    return problem.with_findings(found)


def _best_plane(problem: Problem, again: Reread, found: list[Finding]) -> Problem:
    """The array's own, or z = 0. A small source fits in any plane that its line of sight crosses, so ask for much."""
    plane, (_, y, z) = str(problem.settings.source.plane), problem.measurement.receivers.T
    is_own = is_sure = True
    with suppress(InputError):  # then the receivers cannot stand upright
        scores = _score(problem), _score(upright := again({PLANE: "xy"}))
        own, other = (max(score.own, score.conjugate) for score in scores)
        is_told = max(own, other) > RATIO * min(own, other) + max(score.margin for score in scores)
        is_within = np.abs(z).max() < FLAT * np.ptp(y)
        is_own = (
            own > other if is_told else is_within or y.min() <= domain_of(problem.settings.domain).center[1] <= y.max()
        )
        is_sure = is_told or is_within
    used = plane if is_own else "xy"
    message = f'The receivers lie in a plane {plane}, and {PLANE} = "{used}" is used: '
    message += f"the x and y of the domain and the result are their {' and '.join(used)}."
    doubt = "" if is_sure else " The data do not tell. Set the key to be sure."
    found.append(Finding("plane-guessed" if doubt else "from-data", message + doubt, PLANE))
    return problem if is_own else upright


def _best_convention(problem: Problem, again: Reread, found: list[Finding], is_open: bool) -> Problem:
    used, score = problem.settings.recording.time_convention, _score(problem)
    lead = (score.conjugate - score.own) / score.margin
    other = "exp(+iwt)" if used == "exp(-iwt)" else "exp(-iwt)"
    if is_open and lead > 1:
        message = f'The cross-spectra fit much better conjugated, so {CONVENTION} = "{other}" is used.'
        found.append(Finding("from-data", message, CONVENTION))
        return again({CONVENTION: other})
    if lead > (-1 if is_open else 1):
        message = (
            f'The cross-spectra fit {"about as well" if is_open else "much better"} with {CONVENTION} = "{other}", '
        )
        message += "which turns or moves the source. Set the key: a plain FFT's X_i conj(X_j) needs exp(+iwt)."
        found.append(Finding("time-convention", message, CONVENTION))
    return problem


def _score(problem: Problem) -> "Score":
    from sonoshape.screening.rivals import Score, score_of, score_of_matrices  # slow to import

    if problem.measurement.cross_spectra is not None:
        return score_of_matrices(problem)
    return score_of(problem) or Score(0.0, 0.0, 1.0)
