"""What every `Prior`, `Shapes`, `Parameter` and `Likelihood` must do, as the default model builds them."""

from dataclasses import fields, is_dataclass, replace
from functools import cache, reduce

import numpy as np
import pytest
from tempered_support import HZ, TWO, field_of, measured, problem_of, ring
from trees import merged

from sonoshape.interfaces import QUANTILES, Predictions, Scene, Tempering
from sonoshape.likelihood.independent import Independent
from sonoshape.model.default import DefaultModel
from sonoshape.model.parameters import COHERENT
from sonoshape.observations import Observations
from sonoshape.parameters.setting import Setting
from sonoshape.registry import loaded
from sonoshape.tangent import PressureTangent

CASES = {
    "known": ({"noise.relative": 0.05}, {}),
    "blind": ({"source.spectrum": "smooth", "medium.sound_speed_range": (330, 360)}, {}),
    "free": ({"source.spectrum": "free"}, {}),
    "three values": ({"source.values": (0, 1, 2), "source.value_ranges": ((0, 0), (0.5, 1.5), (1.5, 3))}, {}),
    "overhead": ({"medium.kernel": "point"}, {"receivers": np.column_stack([ring(), np.linspace(0.8, 1, 12)])}),
    "correlated": ({}, {"covariance": 1e-4 * (np.eye(192) + 0.3)}),
}


@cache
def built(case):
    settings, arrays = CASES[case]
    settings = settings | {"domain.nodes": 1500, "method.precision": "float64"}
    model = DefaultModel.of(problem_of(measured(field_of(hz=HZ / 2)[:8]), settings, hz=HZ[:8] / 2, **arrays))
    return model, model.space()


def members(case, count=6):
    """About the two discs, which have one field each if there are two."""
    model, space = built(case)
    discs = np.array([radius - np.linalg.norm(model.mesh.points - centre, axis=1) for centre, radius, _ in TWO])
    mean = discs if len(space.probes) == 2 else discs.max(0, keepdims=True)
    return mean + 0.01 * space.probes[..., :count].transpose(2, 0, 1)


def given_scene(case):
    return Scene(np.array(built(case)[0].problem.settings.source.values, float), np.ones(96, complex))


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def numbers(sums):
    return (
        np.concatenate([numbers(getattr(sums, key.name)) for key in fields(sums)])
        if is_dataclass(sums)
        else np.ravel(sums.toarray() if hasattr(sums, "toarray") else sums)
    )


@pytest.mark.parametrize(("length", "nu"), [(0.1, 1.5), (0.15, 4.5)])
def test_the_prior_has_unit_variance_a_constant_first_mode_and_a_transpose(length, nu):
    (model, space), rng = built("known"), np.random.default_rng(0)
    variances = space.shapes.prior.variances(length, nu)
    basis = space.shapes.prior.at_nodes(np.eye(len(variances)))
    assert variances.min() > 0 and basis[:, 0] == pytest.approx(1)
    assert (basis**2 @ variances)[np.linalg.norm(model.mesh.points, axis=1) < 0.2] == pytest.approx(1, abs=0.05)
    weights = rng.standard_normal((len(basis), 3))
    assert space.shapes.prior.transposed(weights, len(variances)) == pytest.approx(basis.T @ weights)
    few = space.shapes.prior.enough(variances, 0.1)
    assert few < len(variances) and variances[few:].sum() <= 0.1**2
    assert space.shapes.prior.at_nodes(np.eye(few)) == pytest.approx(basis[:, :few])
    assert space.shapes.prior.transposed(weights, few) == pytest.approx(basis[:, :few].T @ weights)


@pytest.mark.parametrize("case", ["known", "three values"])
def test_a_level_maps_sums_do_not_depend_on_the_blocks_or_the_tree(case):
    levels, scene, phi = built(case)[1].shapes, given_scene(case), members(case)
    whole = levels.sources(phi, scene)

    def tally(sources):
        return levels.tally(sources, np.zeros(len(sources.phi), int), whole.mean, 64)

    for measure in (lambda sources: levels.sums(sources, 6), tally):
        blocks = [measure(levels.sources(block, scene)) for block in np.split(phi, [1, 3, 4])]
        for total in (merged(blocks), reduce(lambda a, b: a.merge(b), blocks)):
            assert numbers(total) == pytest.approx(numbers(measure(whole)), abs=1e-9)


@pytest.mark.parametrize("case", ["known", "three values"])
def test_a_level_maps_leads_vanish_on_its_boundaries(case):
    levels, scene, phi = built(case)[1].shapes, given_scene(case), members(case, 1)
    sources = levels.sources(phi, scene)
    contours, boundary = sources.contours, levels.boundary(levels.sums(sources, 6), scene)
    leads = levels.mesh.interpolation(contours.ends.mean(1), contours.triangles) @ (levels.leads @ phi[0]).T
    assert np.abs(leads).min(1).max() < 1e-9
    assert boundary.weight.sum() == pytest.approx(2 * np.pi * 0.5, rel=0.1)  # the discs' perimeter, at a slope of 1


def setting_of(case):
    problem = (model := built(case)[0]).problem
    return Setting(problem, Observations.of(problem.measurement), model.mesh)


@pytest.mark.parametrize("index", range(len(COHERENT)))
def test_a_parameters_columns_are_the_derivatives_of_its_effect(index):
    made = {case: parameter for case in CASES if (parameter := loaded(COHERENT[index])(setting_of(case)))}
    assert made, "no case has this parameter: add one to CASES"
    for case, parameter in made.items():
        space, given, rng = built(case)[1], given_scene(case), np.random.default_rng(0)

        def point_at(value, case=case, parameter=parameter, space=space, given=given):
            scene = parameter.applied(value, given)
            source = space.shapes.sources(members(case, 1), scene)
            predicted = space.forward.moved(scene.shifts, scene.slowness).field(source)[0] * scene.factor
            residual = setting_of(case).data.values - predicted
            return PressureTangent(space.forward, scene, source, predicted, residual, np.full(96, 1e3), np.arange(96))

        def columns_at(value, parameter=parameter):
            return parameter.linearised(parameter.placed(value, point_at(value)), point_at(value).source)

        def field_at(value):
            return (point := point_at(value)).predicted + point.scene.clutter

        if parameter.scales is not None:
            plain = space.forward.field(space.shapes.sources(members(case, 1), given))[0]
            assert gap(field_at(parameter.initial), plain) < 1e-3, parameter.name
        found = 0.3 * (space.shapes.mesh.points[:, 0] > 0.4) if parameter.name == "inclusions" else 0  # by the start
        first = columns_at(parameter.initial + found)
        value = first.moved(0.3 * rng.standard_normal(len(first.entries)))
        columns = columns_at(value)
        step = rng.standard_normal(len(columns.entries))
        up, down = (field_at(columns.moved(size * step)) for size in (0.01, -0.01))
        responses, some = columns.responses(point_at(value)), np.arange(96)[np.arange(96) % 24 > 12]
        assert gap(step @ responses, (up - down) / 0.02) < 0.03, parameter.name
        assert gap(columns.responses(replace(point_at(value), kept=some)), responses[:, some]) < 1e-3, parameter.name
        for variable in parameter.summary(value, 0.01 * np.eye(len(step))).values():
            assert variable.attrs["units"] and np.isfinite(variable.values).all()
            if variable.dims[-1] == "quantile":
                assert variable.shape[-1] == len(QUANTILES) and np.diff(variable.values).min() >= 0


def linearised(likelihood, space, phi, values):
    scene = likelihood.scene(values)
    sources = space.shapes.sources(phi, scene)
    predicted = likelihood.predict(sources, scene)
    predictions, scales = Predictions(len(phi), predicted.sum(0), predicted), dict.fromkeys(values, 1.0)
    return likelihood.linearised(predictions, sources.mean, values, scales, Tempering(1.0, 0.002)), sources


@pytest.fixture(params=[*((case, 0) for case in CASES), ("blind", 1), ("overhead", 1)], ids=str)
def setup(request):
    """Each case, under each of the model's hypotheses."""
    (case, hypothesis), (model, space) = request.param, built(request.param[0])
    likelihood = model.hypotheses[hypothesis].likelihood(space.forward)
    assert isinstance(likelihood, Independent) == bool(hypothesis)
    return likelihood, space, members(case), {p.name: p.initial for p in likelihood.parameters if p.scales is None}


def test_a_likelihood_predicts_each_member_alone(setup):
    likelihood, space, phi, values = setup
    scene = likelihood.scene(values)
    each = [likelihood.predict(space.shapes.sources(member[None], scene), scene)[0] for member in phi]
    assert gap(likelihood.predict(space.shapes.sources(phi, scene), scene), np.array(each)) < 1e-9


def test_a_likelihoods_rows_agree_in_their_sizes(setup):
    (likelihood, space, _, values), (fit, sources) = setup, linearised(*setup)
    scene = likelihood.scene(values)
    boundary = space.shapes.boundary(space.shapes.sums(sources, 6), scene)
    nodes = np.flatnonzero(boundary.weight[0] > 0)
    entries = sum(
        len(p.linearised(values[p.name], sources.mean).entries) for p in likelihood.parameters if p.name in values
    )
    for piece in range(likelihood.pieces + 1):
        rows = likelihood.rows(fit.weighing, sources.mean, scene, piece)
        jacobian, gradient = rows.derivatives(boundary.clouds(0, nodes), nodes)
        assert bool(count := len(rows.residual)) == (piece < likelihood.pieces)
        assert (jacobian.shape, gradient.shape, rows.responses[0].shape) == (
            (len(nodes), count),
            nodes.shape,
            (entries, count),
        )
        assert rows.groups is None or len(rows.groups) == count
    assert np.isfinite([fit.cost, *fit.figures.values()]).all()


@pytest.mark.parametrize("setup", [(case, 0) for case in CASES], ids=str, indirect=True)
def test_a_likelihoods_jacobian_is_the_derivative_of_its_prediction(setup):
    """Independent parts predict no data: tests/likelihood holds their Jacobian against the Fisher information."""
    likelihood, space, phi, values = setup
    (fit, sources), scene, levels = linearised(*setup), likelihood.scene(values), space.shapes
    change, boundary = (
        1 + np.sin(3 * levels.mesh.points.T[: phi.shape[1]]),
        levels.boundary(levels.sums(sources, 6), scene),
    )
    up, down = (likelihood.predict(levels.sources(phi + step * change, scene), scene).mean(0) for step in (1e-5, -1e-5))
    found, rows = 0, likelihood.rows(fit.weighing, sources.mean, scene, 0)
    for pair, lead in enumerate(levels.leads @ change):
        nodes = np.flatnonzero(boundary.weight[pair] > 0)
        found = found + lead[nodes] @ rows.derivatives(boundary.clouds(pair, nodes), nodes)[0]
    assert gap(found, fit.weighing.decorrelated((up - down) / 2e-5 * scene.factor * fit.weights)) < 0.02
