"""No more workers than the work can use."""

import sys
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Demand:
    """What a run or a sweep can keep busy, and whom to tell if it is offered more."""

    threads: int
    tell: Callable[[str], None]
    subject: str = "This run"

    def needed(self, threads_each: int) -> int:
        return -(-self.threads // threads_each)

    def granted(self, asked: int, kind: str, threads_each: int = 1) -> int:
        """How many workers or jobs to start."""
        needed = self.needed(threads_each)
        if asked > needed:
            self.tell(f"{self._limit}, so it starts {needed} of the {asked} {kind} asked for.")
        return min(asked, needed)

    def offered(self, threads: int) -> None:
        if threads > self.threads:
            self.tell(f"{self._limit}, and the cluster has {threads} threads. The others will idle.")

    @property
    def _limit(self) -> str:
        return f"{self.subject} can use {self.threads} single-threaded worker{'s' * (self.threads > 1)}"


UNLIMITED = Demand(sys.maxsize, lambda text: None)
