"""Imports within functions count too."""

from graphlib import TopologicalSorter

import grimp

PACKAGE = "sonoshape.inputs."
SHARED = {"files", "keys", "rules", "scatterer_rules"}
CHECKS = {"assembly", "incident", "rivals"}
ENTRIES = {"arrays", "case", "drafting"}


def imports():
    graph = grimp.build_graph("sonoshape", cache_dir=None)
    own = {module for module in graph.modules if module.startswith(PACKAGE)}
    return {module: graph.find_modules_directly_imported_by(module) & own for module in own}


def test_there_is_no_circle_and_the_steps_run_one_way():
    found = imports()
    assert len(list(TopologicalSorter(found).static_order())) == len(found) > 50  # it raises on a circle
    for module, imported in found.items():
        own, others = module.split(".")[2], {other.split(".")[2] for other in imported}
        assert own != "formats" or others <= SHARED | {"formats"}, module
        assert own in CHECKS | ENTRIES or not others & (CHECKS | ENTRIES), module
