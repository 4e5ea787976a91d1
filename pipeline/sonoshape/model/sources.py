"""A source as the subject of a run: heard through a transfer, or measured by a user's own operator."""

from collections.abc import Sequence

import numpy as np

from sonoshape.acoustics.forward import table_bytes
from sonoshape.acoustics.transfer import Transfer
from sonoshape.errors import InputError
from sonoshape.inference.tempered.model import Hypothesis
from sonoshape.interfaces import Shapes
from sonoshape.likelihood.band import usable_count
from sonoshape.model import parameters, sizes
from sonoshape.model.coherent import Coherent, searches_for
from sonoshape.model.independent import MOST_ENTRIES, IndependentParts, is_complete
from sonoshape.model.steady_parts import SteadyParts
from sonoshape.model.study import Study
from sonoshape.parameters.setting import LEAST_RECEIVERS
from sonoshape.problem import Problem
from sonoshape.source.level_map import LargestField


class Radiating:
    nu = None

    def reach(self, problem: Problem) -> tuple[int, float]:
        speeds = problem.settings.medium.sound_speed_range
        if speeds and speeds[0] < speeds[1] and problem.paths is not None and problem.paths.radial is not None:
            message = "medium.sound_speed_range cannot be used with a radial kernel of your own. Remove one."
            raise InputError(message, key="medium.sound_speed_range")
        if problem.settings.source.coherence == "independent" and not is_complete(problem):
            need = f"needs every receiver at every frequency, and at most {MOST_ENTRIES:,} cross-spectra in all"
            message = f'source.coherence = "independent" {need}. Use fewer frequencies, or remove the key.'
            raise InputError(message, code="limit", key="source.coherence")
        band = usable_count(problem)
        return band, Transfer.to_points(problem).wavenumbers[band - 1]

    def shapes(self, study: Study) -> Shapes:
        return LargestField(study.mesh, len(study.values), study.dtype)

    def hypotheses(self, study: Study) -> Sequence[Hypothesis]:
        searches = searches_for(study.problem, np.unique(study.forward.wavenumbers), study.domain)
        kind = IndependentParts if study.problem.measurement.cross_spectra is None else SteadyParts
        pressures, parts = study.pressures(parameters.COHERENT, study.values), kind.of(study)
        return (
            [Coherent(study, pressures, searches, parts.is_needed, parts.plain_body), parts]
            if parts
            else [Coherent(study, pressures, searches)]
        )

    def member_seconds(self, study: Study) -> float:
        return sizes.member_seconds(study.nodes, len(study.values) - 1, Transfer.of(study.problem).images.size // 3, 0)

    def table_bytes(self, study: Study) -> int:
        moved = study.data.receivers >= LEAST_RECEIVERS or study.problem.settings.medium.sound_speed_range is not None
        return table_bytes(Transfer.of(study.problem), study.dtype, moved)


class Weighted:
    nu = None

    def shapes(self, study: Study) -> Shapes:
        return Radiating().shapes(study)

    def reach(self, problem: Problem) -> tuple[int, float]:
        return 1, 0.0

    def hypotheses(self, study: Study) -> Sequence[Hypothesis]:
        return [Coherent(study, study.pressures(parameters.AMPLITUDE, study.values), [(None, np.inf)])]

    def member_seconds(self, study: Study) -> float:
        return sizes.member_seconds(study.nodes, len(study.values) - 1, 0, study.nodes * len(study.data))

    def table_bytes(self, study: Study) -> int:
        return 16 * study.nodes * len(study.data)
