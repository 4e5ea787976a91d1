"""How a caller follows a run."""

from collections.abc import Mapping
from typing import Protocol

from sonoshape.execution.plan import Plan


class Observer(Protocol):
    """Called in the thread that started the run."""

    def planned(self, plan: Plan) -> None:
        """Once, before any work."""

    def iterated(self, iteration: int, limit: int, diagnostics: Mapping[str, float]) -> None: ...

    def warned(self, text: str) -> None:
        """About a damaged checkpoint, a lost worker or replaced members. The result lists the other warnings."""


class Silent:
    def planned(self, plan: Plan) -> None:
        pass

    def iterated(self, iteration: int, limit: int, diagnostics: Mapping[str, float]) -> None:
        pass

    def warned(self, text: str) -> None:
        pass
