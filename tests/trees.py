"""The reduction that a plan makes, for a list."""

from sonoshape.inference.work import at_once, reduced


def merged(items):
    return reduced(at_once(None), items.__getitem__, len(items))
