"""From `method.name` to a method."""

from sonoshape.inference.method import Method
from sonoshape.problem import Problem


def method_for(problem: Problem) -> Method:
    # Imported on demand: each method has slow imports that the other does not need.
    if problem.settings.method.name == "tempered":
        from sonoshape.inference.tempered.filter import Tempered

        return Tempered.of(problem)
    from sonoshape.inference.paper.filter import PaperFilter

    return PaperFilter.of(problem)
