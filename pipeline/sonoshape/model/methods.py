"""From a problem to its method, with the model built and passed in."""

from importlib import import_module

from sonoshape.capabilities import METHODS
from sonoshape.inference.method import Method
from sonoshape.problem import Problem


def method_for(problem: Problem) -> Method:
    module, function = METHODS[problem.settings.method.name].factory.split(":")
    return getattr(import_module(module), function)(problem)


# Each imports on demand: it has slow imports that the other does not need.


def tempered(problem: Problem, without: frozenset[str] = frozenset()) -> Method:
    from sonoshape.inference.tempered.filter import Tempered
    from sonoshape.model.default import DefaultModel
    from sonoshape.model.scatterer import ScattererModel

    return Tempered((ScattererModel if problem.settings.scatterer.kind else DefaultModel).of(problem, without))


def algorithm1(problem: Problem) -> Method:
    return _paper(problem, carries_source=True)


def algorithm2(problem: Problem) -> Method:
    return _paper(problem, carries_source=False)


def _paper(problem: Problem, carries_source: bool) -> Method:
    from sonoshape.inference.paper.filter import PaperFilter
    from sonoshape.model.paper.model import PaperModel

    return PaperFilter(PaperModel.of(problem, carries_source), carries_source)
