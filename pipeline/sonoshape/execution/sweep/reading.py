"""The problems of a sweep, with the data read once for all runs that differ only in how they are solved."""

import threading
from dataclasses import replace
from pathlib import Path

from sonoshape.execution.sweep.points import Values, described, digest
from sonoshape.inputs.case import load_case, read_settings
from sonoshape.inputs.rules import check_sectors
from sonoshape.problem import Measurement, Problem

SOLVING = ("method.", "prior.", "result.", "checkpoint.", "domain.nodes")  # of these, the reading sees only method.name


class Reader:
    """Serves several threads."""

    def __init__(self, case: Path, base: Values) -> None:
        self._case, self._base = case, base
        self._locks: dict[str, threading.Lock] = {}
        self._problems: dict[str, Problem] = {}
        self._measurements: dict[str, Measurement] = {}

    def problem(self, values: Values) -> Problem:
        overrides = self._base | values
        own = read_settings(self._case, overrides)
        label = own.method.name + described({k: v for k, v in overrides.items() if not k.startswith(SOLVING)})
        with self._locks.setdefault(label, threading.Lock()):
            if label not in self._problems:
                self._problems[label] = self._shared(load_case(self._case, overrides))
        read = self._problems[label]
        settings = replace(read.settings, domain=replace(read.settings.domain, nodes=own.domain.nodes))
        settings = replace(settings, method=own.method, prior=own.prior, result=own.result, checkpoint=own.checkpoint)
        check_sectors(settings, read.measurement.cross_spectra is not None)
        return replace(read, settings=settings)

    def _shared(self, problem: Problem) -> Problem:
        """Most runs have the same data, of which one copy will do."""
        measurement = self._measurements.setdefault(digest(problem.measurement), problem.measurement)
        return replace(problem, measurement=measurement)
