"""Every method in every kind of domain."""

import cylinders
import numpy as np
import pytest
import shapely
from tempered_support import HZ, SPEED, TWO, field_of, measured, result_of

from sonoshape.capabilities import METHODS
from sonoshape.inference.serial import run_serial
from sonoshape.inputs.arrays import problem_from
from sonoshape.model.methods import method_for

BOX = (-0.8, 0.8, -0.65, 0.65)
BENT = [(-0.8, -0.65), (0.8, -0.65), (0.8, 0.65), (0.05, 0.65), (0.05, 0.25), (-0.8, 0.25)]


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("domain", [{"box": BOX}, {"polygon": BENT}], ids=["box", "bent"])
def test_two_discs_are_found_from_receivers_just_outside(domain, name):
    outline = shapely.Polygon(BENT) if "polygon" in domain else shapely.box(*np.take(BOX, [0, 2, 1, 3]))
    around = outline.buffer(0.02).exterior
    receivers = shapely.get_coordinates(around.interpolate(np.arange(14) / 14, normalized=True))
    data = {"frequency": HZ, "receivers": receivers, "pressure": measured(field_of(receivers=receivers))}
    settings = {"domain": domain | {"nodes": 800}, "method": {"name": name, "effort": "quick"}, "result.pixels": 512}

    outcome, _ = run_serial(method_for(problem_from(data, settings | {"noise.relative": 0.05})))

    probability = outcome.variables["probability"].values
    x, y = np.meshgrid(outcome.variables["x"].values, outcome.variables["y"].values)
    truth = sum(np.hypot(x - centre[0], y - centre[1]) < radius for centre, radius, _ in TWO)
    assert (probability.argmax(0) != truth).sum() < (0.03 if METHODS[name].posterior else 0.2) * truth.sum()
    assert (x.min(), x.max(), y.min(), y.max()) == pytest.approx(BOX, abs=0.004)
    assert np.all(probability[0][~shapely.contains_xy(outline, x, y)] == 1) and outcome.findings == ()


def test_a_scatterer_is_found_in_a_bent_domain_from_echoes_just_outside():
    around = shapely.Polygon(BENT).buffer(0.02).exterior
    places = shapely.get_coordinates(around.interpolate(np.arange(20) / 20, normalized=True))
    ks, (centre, radius, _) = np.arange(1.5, 9), TWO[0]
    echoes = np.array([cylinders.penetrable(k, centre, radius, 0.3, places, places).diagonal() for k in ks])
    at = dict(zip(("x", "y", "emitter_x", "emitter_y"), np.tile(places, (len(ks), 2)).T, strict=True))
    data = at | {"frequency": np.repeat(ks * SPEED / (2 * np.pi), 20), "pressure": measured(echoes).ravel()}
    settings = {"domain": {"polygon": BENT, "nodes": 800}, "method": {"effort": "quick", "members": 16}}

    result = result_of(problem_from(data, settings | {"source.values": (0, 0.3), "result.pixels": 512}))

    truth = np.hypot(result["x"] - centre[0], result["y"][:, None] - centre[1]) < radius
    assert (result["probability"].argmax(0) != truth).sum() < 0.03 * truth.sum() and not result["codes"]
