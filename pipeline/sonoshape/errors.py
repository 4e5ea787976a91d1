"""What reaches a user as a message instead of a traceback. Programs read the code and the key, never the message."""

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


class Resumable(RunError):
    """A run failed, and its checkpoints stand."""

    def __init__(self, cause: RunError, command: str) -> None:
        super().__init__(f"{cause}\nThe checkpoints are kept. To continue: {command}", code=cause.code, key=cause.key)
        self.cause, self.command = cause, command

    def __reduce__(self) -> tuple[type, tuple[RunError, str]]:
        return type(self), (self.cause, self.command)
