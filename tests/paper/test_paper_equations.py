"""The filter's steps against the paper's equations, written out with dense matrices."""

import numpy as np
import pytest
from paper_support import changed, divide, ring, simulated
from scipy.special import hankel1

from sonoshape.geometry.mesh import triangle_rule
from sonoshape.geometry.shapes import Shape, circle
from sonoshape.inference.method import Block
from sonoshape.inference.work import at_once
from sonoshape.model.methods import method_for
from sonoshape.paper import channels, sizes
from sonoshape.paper.forecast import forecast, observe


def begun(problem):
    method = method_for(problem)
    operator, state = method.built(at_once(method)), method.start()
    return method, operator, state, [method.draw(operator[0], state, members) for members in method.blocks]


def dense_hankel(problem, mesh):
    """Equation 1.4 for each hat function, real parts above imaginary parts."""
    data, (places, shares) = problem.measurement, triangle_rule(8)
    points = np.einsum("qc,tcx->tqx", places, mesh.points[mesh.triangles])
    rows = np.zeros((len(data.frequency_index), len(mesh.points)), complex)
    for row, frequency, receiver in zip(rows, data.frequency_index, data.receiver_index, strict=True):
        kr = (
            2
            * np.pi
            * data.frequencies[frequency]
            / 343
            * np.linalg.norm(points - data.receivers[receiver, :2], axis=2)
        )
        np.add.at(
            row, mesh.triangles, data.spectrum[frequency] * mesh.areas[:, None] * (hankel1(0, kr) * shares @ places)
        )
    return np.r_[rows.real, rows.imag]


class Literal:
    """The level map and the Hamilton-Jacobi step for values (0, 1) and threshold 0, one member at a time."""

    def __init__(self, mesh):
        self.mesh, count = mesh, len(mesh.points)
        touching = np.zeros((count, len(mesh.triangles)))
        touching[mesh.triangles, np.arange(len(mesh.triangles))[:, None]] = mesh.areas[:, None]
        self.gradient = touching / touching.sum(1)[:, None] @ mesh.gradient.toarray().reshape(2, -1, count)
        lengths = np.linalg.norm(mesh.points[:, None] - mesh.points, axis=2) + np.eye(count)
        self.links = (touching @ touching.T > 0) / lengths
        self.mobility = np.median(mesh.node_areas) / mesh.node_areas * ~np.isin(np.arange(count), mesh.rim)

    def source(self, phi):
        slope = np.hypot(*self.gradient @ phi) + 1e-15
        return np.clip(0.5 + phi / (self.mesh.spacing * slope), 0, 1)

    def predicted(self, phi, hankel, weight, data):
        source = self.source(phi)
        speed = self.mobility * (hankel.T @ weight @ (data - hankel @ source))
        curvature = np.sum((self.mobility * np.diag(hankel.T @ weight @ hankel))[(source > 0) & (source < 1)])
        time = self.mesh.spacing / max(np.abs(speed).max() / 0.1, curvature)
        slopes = self.links * (phi - phi[:, None])
        return phi + time * speed * np.where(speed > 0, slopes.max(1), -slopes.min(1))


@pytest.mark.parametrize(("members", "correlated"), [(60, False), (12, False), (60, True)])
@pytest.mark.parametrize("form", ["whole", "spread", "staged"])
def test_algorithm_1_is_the_papers(members, correlated, form, monkeypatch):
    divide(monkeypatch, form, block=8 if members > 12 else 2)
    monkeypatch.setattr(channels, "FAINT", 1e-9)
    problem = simulated(
        receivers=ring(4), wavenumbers=np.array([1, 2, 3.0]), spectrum=np.array([1, 2j, 1 - 1j]), std=0.05, repeats=2
    )
    root = np.random.default_rng(2).normal(0, 0.01, (24, 24))
    noise = 0.05**2 * np.eye(24) + correlated * root @ root.T
    problem = changed(
        problem,
        domain={"nodes": 60},
        method={"name": "algorithm1", "members": members, "precision": "float64"},
        measurement={"covariance": noise if correlated else None},
    )
    method, operator, state, blocks = begun(problem)
    assert len(operator) == (3 if form == "whole" else 6) and method.layout.staged == (form == "staged")
    literal, hankel = Literal(method.mesh), dense_hankel(problem, method.mesh)
    gamma = noise + np.diag(np.tile(operator[1].errors.noise(problem.measurement) ** 2 - 0.05**2, 2))
    weight, identity = np.linalg.inv(gamma), np.eye(hankel.shape[1])

    for iteration in (1, 2, 3):
        values = problem.measurement.values[(iteration - 1) % 2]
        data = np.r_[values.real, values.imag]
        phi = np.array([literal.predicted(member[0], hankel, weight, data) for block in blocks for member in block.phi])
        f = np.array([literal.source(member) for member in phi])
        phi_f, f_f = ((x - x.mean(0)).T @ (f - f.mean(0)) / members for x in (phi, f))
        phi = phi + (phi_f @ hankel.T @ np.linalg.solve(hankel @ f_f @ hankel.T + gamma, (data - f @ hankel.T).T)).T
        f = np.linalg.solve(identity + f_f @ hankel.T @ weight @ hankel, (f + f_f @ hankel.T @ weight @ data).T).T

        step, blocks = method.iterated(at_once(method), operator, state, iteration, blocks)
        state = step.state

        assert np.abs(np.concatenate([block.phi[:, 0] for block in blocks]) - phi).max() < 5e-3
        assert np.abs(state["mean_source"] - f.mean(0)).max() < 2e-3
        residuals = np.c_[problem.measurement.values.real, problem.measurement.values.imag] - hankel @ literal.source(
            phi.mean(0)
        )
        assert step.diagnostics["misfit"] == pytest.approx(np.sqrt(np.mean(residuals @ weight * residuals)), rel=2e-3)


@pytest.mark.parametrize("values", [(0.0, 1.0), (0.0, -3.0), (2.0, 1.0), (0.0, 1.0, -1.0)])
@pytest.mark.parametrize("step", [0.1, 100.0])
def test_a_hamilton_jacobi_step_lowers_the_misfit(values, step):
    shape = Shape([circle((0.4, -0.1), 0.4)], [values[1] - values[0]])
    problem = changed(simulated(shape, values=values), method={"members": 40, "step": step})
    method, (_, shared, piece), state, (block, _) = begun(problem)
    close = (0.42 - np.hypot(*(method.mesh.points - (0.4, -0.1)).T)).astype(np.float32)
    block = Block(block.members, np.concatenate([close[None, None], block.phi[1:]]))
    still = method_for(changed(problem, method={"step": 0.0}))
    observed = observe(method, piece, state, 1)
    before, after = (
        np.linalg.norm(observed.value[:, None] - forecast(m, shared, state, 1, observed, block).value.data, axis=0)
        for m in (still, method)
    )
    assert np.all(after <= before)
    assert after[0] < 0.95 * before[0]
    assert after.mean() < 0.995 * before.mean()


def test_the_factored_operator_is_the_dense_one(monkeypatch):
    dense = begun(simulated())[1][1].hankel
    monkeypatch.setattr(sizes, "DENSE_BYTES", 0)
    factored, rng = begun(simulated())[1][1].hankel, np.random.default_rng(0)
    rank, nodes = dense.dense.shape
    sources, residuals = rng.random((nodes, 3), np.float32), rng.random((rank, 3))
    assert factored.dense is None
    assert factored.forward(sources) == pytest.approx(dense.dense @ sources, abs=1e-3)
    assert factored.adjoint(residuals) == pytest.approx(dense.dense.T @ residuals, abs=1e-4)


def test_compression_drops_most_rows_and_little_signal():
    problem = simulated(receivers=ring(16), wavenumbers=np.geomspace(0.5, 12, 24), std=0.03)
    method, (_, shared, _), _, blocks = begun(problem)
    sources = shared.levels.source(blocks[0].phi[:20, 0].T)
    whitened = (
        dense_hankel(problem, method.mesh) @ sources / np.tile(shared.errors.noise(problem.measurement), 2)[:, None]
    )
    lost = np.sum(whitened**2, axis=0) - np.sum(shared.hankel.forward(sources).astype(float) ** 2, axis=0)
    assert len(shared.hankel.dense) < len(whitened) / 4
    assert np.abs(lost).mean() < np.sqrt(2 * len(shared.hankel.dense))  # what the noise's own chi-square varies by


def test_the_added_noise_is_the_size_of_the_models_error():
    problem = changed(simulated(wavenumbers=np.linspace(2, 30, 12), std=1e-9), method={"members": 2})
    method, (_, shared, piece), _, _ = begun(problem)
    mesh, data = method.mesh, problem.measurement
    disc = simulated(Shape([circle((0.2, 0.1), 0.45)], [1.0]), wavenumbers=np.linspace(2, 30, 12), std=0.0)
    source = shared.levels.source(0.45 - np.hypot(*(mesh.points - (0.2, 0.1)).T)[:, None])[:, 0]
    miss = (piece.reading(source, data.values[0])[0] - disc.measurement.values[0]) / shared.errors.noise(data)
    assert 0.5 < np.sqrt(np.mean(np.abs(miss) ** 2) / 2) < 2
