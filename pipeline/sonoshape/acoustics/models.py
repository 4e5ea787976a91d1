"""The forward model of a problem."""

import numpy as np

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.scattering.forward import ScatteringForward
from sonoshape.acoustics.transfer import Transfer
from sonoshape.acoustics.volume import VolumeOperator
from sonoshape.arrays import Precision
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.mesh import mesh_of
from sonoshape.interfaces import Forward
from sonoshape.observations import Observations
from sonoshape.problem import Problem


def forward_of(problem: Problem, data: Observations, dtype: Precision = np.float32) -> Forward:
    if data.emitters:
        return ScatteringForward.of(problem, data, dtype)
    if problem.operator is None:
        return Radiation.of(Transfer.of(problem), (data.receiver, data.frequency), dtype)
    mesh = mesh_of(domain_of(problem.settings.domain), problem.settings.domain.nodes or 0)
    return VolumeOperator(mesh, np.ascontiguousarray(problem.operator.T, np.result_type(dtype, 1j)))
