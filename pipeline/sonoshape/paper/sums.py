"""Sums over blocks, and over the operator's pieces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sonoshape.arrays import Array
from sonoshape.inference.work import Later, Work, place_of, reduced


@dataclass(frozen=True, eq=False)
class Sum:
    value: Array

    def merge(self, other: "Sum") -> "Sum":
        return Sum(self.value + other.value)


def over_pieces(work: Work, pieces: Sequence[Later], function: Callable[..., Any], *arguments: Any) -> Later:
    """Merge the tasks `function(method, piece, *arguments)`, each of which runs where its piece lives."""
    count = len(pieces)
    return reduced(work, lambda index: work(function, pieces[index], *arguments, place=place_of(index, count)), count)
