"""What reaches a user as a message instead of a traceback. Programs read the code and the key, never the message."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A warning, or the reason for an error."""

    code: str  # such as "unsettled"
    message: str
    key: str | None = None  # the setting concerned, such as "domain.radius"


class _Explained(Exception):
    code = ""

    def __init__(self, message: str = "", *, code: str | None = None, key: str | None = None) -> None:
        super().__init__(message)
        self.code, self.key = code or self.code, key

    @property
    def finding(self) -> Finding:
        return Finding(self.code, str(self), self.key)


class InputError(_Explained, ValueError):
    """What the user gave cannot be used. The message names the file, the row or key, and the remedy. Exit status 2."""

    code = "bad-input"


class RunError(_Explained, RuntimeError):
    """A run could not go on, for a cause outside its input: a full disk, no workers. Exit status 1."""

    code = "run-failed"


class NumericsFailed(RunError):
    """A resume would only repeat it."""

    code = "numerics-failed"


@contextmanager
def numerics() -> Iterator[None]:
    """Around computing. What NumPy, SciPy and numba raise when numbers go wrong becomes a message."""
    try:
        yield
    except _Explained:
        raise
    except (ArithmeticError, AssertionError, LookupError, RuntimeError, ValueError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        *_, last = (frame for frame in frames if frame.filename.startswith(os.path.dirname(__file__)))
        raise NumericsFailed(
            f"The computation failed in {last.name} ({os.path.basename(last.filename)}, line {last.lineno}): "
            f"{type(error).__name__}: {str(error).rstrip('.')}. Check the units of the data, the positions and the "
            'domain, or run again with method.precision = "float64". If they are right, please report this.'
        ) from error


class Resumable(RunError):
    """A run failed, and its checkpoints stand."""

    def __init__(self, cause: RunError, command: str) -> None:
        super().__init__(f"{cause}\nThe checkpoints are kept. To continue: {command}", code=cause.code, key=cause.key)
        self.cause, self.command = cause, command

    def __reduce__(self) -> tuple[type, tuple[RunError, str]]:
        return type(self), (self.cause, self.command)
