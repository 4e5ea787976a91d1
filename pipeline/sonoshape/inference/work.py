"""How a method divides its work. It writes a plan, which a cluster runs as tasks and the plain loop runs at once."""

from collections.abc import Callable
from typing import Any, Protocol

Later = Any  # stands for a task's result. A plan may only pass it on to other tasks
FAN_OUT = 8  # tasks that take a result from one sender


class Work(Protocol):
    def __call__(self, function: Callable[..., Any], *arguments: Any, place: float | None = 0.0) -> Later:
        """A task that calls `function(method, *arguments)`. The function must be known by its name.

        Tasks with close places, from 0 to 1, belong on one worker. They should be made in the order they should run in.
        """


def at_once(method: Any) -> Work:
    def work(function: Callable[..., Any], *arguments: Any, place: float | None = 0.0) -> Any:
        return function(method, *arguments)

    return work


def place_of(index: int, count: int) -> float:
    return (index + 0.5) / count


def reduced(work: Work, leaf: Callable[[int], Later], count: int, fan: int = 2) -> Later:
    """Merge the leaves in a fixed tree. It is made depth first, so only a few partial sums of each level are held."""
    return _branch(work, leaf, range(count), count, fan)


def _branch(work: Work, leaf: Callable[[int], Later], own: range, count: int, fan: int) -> Later:
    if len(own) == 1:
        return leaf(own[0])
    parts = (own[len(own) * step // fan : len(own) * (step + 1) // fan] for step in range(fan))
    return work(
        merge, *(_branch(work, leaf, some, count, fan) for some in parts if some), place=place_of(own[0], count)
    )


def relayed(work: Work, value: Later, count: int) -> list[Later]:
    """A result for each of `count` places, sent out through a tree so that no worker serves them all."""
    if count <= FAN_OUT:
        return [value] * count
    senders = relayed(work, value, -(-count // FAN_OUT))
    copies = [work(relay, sender, place=place_of(FAN_OUT * index, count)) for index, sender in enumerate(senders)]
    return [copies[index // FAN_OUT] for index in range(count)]


def merge(_: Any, first: Any, *others: Any) -> Any:
    for other in others:
        first = first.merge(other)
    return first


def relay(_: Any, value: Any) -> Any:
    return value


def part(_: Any, whole: Any, name: str) -> Any:
    """One attribute of a result, so that the rest need not travel."""
    return getattr(whole, name)
