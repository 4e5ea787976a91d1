"""Imports within functions, and those for type checking, count too."""

from graphlib import TopologicalSorter

import grimp

CORE = "acoustics", "inference", "likelihood", "model", "paper", "parameters", "simulator", "source", "start"


def test_no_files_of_the_core_import_each_other_in_a_circle():
    graph = grimp.build_graph("sonoshape", cache_dir=None)
    own = {module for module in graph.modules if module.startswith(tuple(f"sonoshape.{name}." for name in CORE))}
    imports = {module: graph.find_modules_directly_imported_by(module) & own for module in own}
    assert len(list(TopologicalSorter(imports).static_order())) == len(own) > 100  # it raises on a circle
