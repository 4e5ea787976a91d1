"""From a problem to its method, with the model built and passed in."""

from sonoshape.capabilities import METHODS
from sonoshape.inference.method import Method
from sonoshape.problem import Problem
from sonoshape.registry import loaded


def method_for(problem: Problem) -> Method:
    return loaded(METHODS[problem.settings.method.name].factory)(problem)


def tempered(problem: Problem, without: frozenset[str] = frozenset()) -> Method:
    from sonoshape.inference.tempered.filter import Tempered  # slow imports, which the paper's algorithms do without
    from sonoshape.model.default import DefaultModel

    return Tempered(DefaultModel.of(problem, without))
