import numpy as np
import pytest

from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.paper.level_set import COURANT_LIMIT, LevelSet

MESH = mesh_of(Disk((0.0, 0.0), 1.0), 2000)
R = np.hypot(*(MESH.points - (0.1, 0.05)).T)[:, None]


def area(levels, phi):
    return MESH.node_areas @ levels.source(phi)[:, 0]


def test_each_value_fills_its_own_band_of_phi():
    levels = LevelSet.of(MESH, (0.5, -1.0, 2.0), (-0.7, -0.3), np.float64)
    source = 0.5 + levels.source(-R)[:, 0]
    for low, high, value in [(0, 0.25, 2.0), (0.35, 0.65, -1.0), (0.75, 2, 0.5)]:
        assert source[(low < R[:, 0]) & (R[:, 0] < high)] == pytest.approx(value)
    assert area(levels, -R) == pytest.approx(np.pi * (-1.5 * 0.7**2 + 3 * 0.3**2), rel=0.003)


@pytest.mark.parametrize(("jump", "descent"), [(1, 1), (1, -1), (-2, 1e6)])
def test_a_uniform_speed_moves_a_circle_by_the_step(jump, descent):
    levels, phi = LevelSet.of(MESH, (0, jump), (0,), np.float64), 0.5 - R
    for _ in range(10):
        phi = levels.advance(phi, descent * MESH.node_areas[:, None], np.zeros(1), 0.2)
    moved = np.sqrt(area(levels, phi) / jump / np.pi) - 0.5
    assert moved == pytest.approx(np.sign(jump * descent) * 2 * MESH.spacing, rel=0.1)


def test_any_step_is_stable_and_holds_the_rim():
    rng, levels = np.random.default_rng(0), LevelSet.of(MESH, (0, 1), (0,), np.float32)
    start = phi = rng.uniform(-1, 1, (len(R), 5)).astype(np.float32)
    for _ in range(100):
        phi = levels.advance(phi, rng.normal(0, 1e8, phi.shape).astype(np.float32), np.zeros(5, np.float32), 1e3)
    assert np.abs(phi).max() <= 1
    assert np.array_equal(phi[MESH.rim], start[MESH.rim])
    assert COURANT_LIMIT * levels.closeness.max() <= 1


def test_a_non_finite_member_stays_so_and_spoils_no_other():
    levels, phi = LevelSet.of(MESH, (0, 1), (0,), np.float32), np.tile(0.5 - R, 20)
    phi[700, 3] = np.nan
    assert np.flatnonzero(~np.isfinite(levels.source(phi)).all(0)).tolist() == [3]
