"""Advice is given when following it helps, and only then."""

import numpy as np
import pytest
from screening.discs import circle, field

from sonoshape.inputs.arrays import problem_from
from sonoshape.screening.slips import screen

HERTZ = np.linspace(200, 2400, 12)
DISC = [(0.09, -0.06, 0.05)]
SMOOTH = {"domain.radius": 0.3, "source.spectrum": "smooth"}


def findings(receivers, pressure, settings=SMOOTH, frequencies=HERTZ):
    return screen(problem_from({"frequency": frequencies, "receivers": receivers, "pressure": pressure}, settings))


def said(*arguments):
    return [(finding.code, finding.key) for finding in findings(*arguments)]


@pytest.mark.parametrize("delay", [0, 1e-5, 1.16e-5])
@pytest.mark.parametrize("spectrum", ["smooth", "flat"])
def test_band_pass_data_on_a_small_ring_are_not_in_feet(delay, spectrum):
    hertz, ring = np.linspace(0.5e6, 1.6e6, 48), circle(16, 0.025)
    response = np.exp(-(((hertz - 1e6) / 4e5) ** 2) - 2j * np.pi * hertz * delay)[:, None]
    pressure = response * field(hertz, ring, [(0.001, 0.0005, 0.0012), (-0.001, 0, 0.0008)], 1500)
    settings = {"domain.radius": 0.018, "medium.sound_speed": 1500, "source.spectrum": spectrum}
    assert "length-units" not in dict(said(ring, pressure, settings, hertz))


@pytest.mark.parametrize("origin", [(40.0, 25.0), (512345.0, 4101234.0)])
def test_map_coordinates_without_their_centre(origin):
    ring = circle(12, 0.5)
    mapped, pressure = ring[:, :2] + origin, field(HERTZ, ring, DISC)
    (finding,) = findings(mapped, pressure)
    assert finding.key == "domain.center" and "({:.0f}, {:.0f})".format(*origin) in finding.message
    assert said(mapped, pressure, SMOOTH | {"domain.center": origin}) == []


def test_a_plain_fft_on_a_ring_shows_in_the_wavefronts_curvature():
    ring = circle(12, 0.45)
    pressure = field(HERTZ, ring, DISC)
    assert said(ring, pressure) == []
    assert said(ring, pressure.conj()) == [("time-convention", "data.time_convention")]


def test_millimetres_are_named_even_where_the_data_cannot_tell():
    ring = circle(4, 0.6)
    pressure = field(HERTZ[:2], ring, DISC)
    assert said(1000 * ring, pressure, SMOOTH, HERTZ[:2]) == [("length-units", "receivers.unit")]
    assert said(1000 * ring, pressure, SMOOTH | {"receivers.unit": "m"}, HERTZ[:2]) == []


def test_a_box_in_millimetres_is_named_by_its_key():
    above = circle(16, 0.5, z=0.5) * np.linspace(0.3, 1, 16)[:, None] ** [1, 1, 0]
    box = {"domain.box": [-200, 200, -150, 150], "medium.kernel": "point", "source.spectrum": "smooth"}
    assert said(above, field(HERTZ, above, DISC), box) == [("length-units", "domain.box")]


ROW = np.linspace(0.4, 1.2, 6)[:, None] * [0.6, 0.8, 0]


@pytest.mark.parametrize(
    ("receivers", "domain", "ambiguous"),
    [
        (ROW, {"domain.radius": 0.3}, True),
        (ROW.round(3) + np.array([0.1, 0, 0]), {"domain.radius": 0.3}, True),
        (ROW - [0.5, 0.6, -0.4], {"domain.radius": 0.3, "medium.kernel": "point"}, True),
        (ROW[:1], {"domain.radius": 0.3}, True),
        (ROW + np.array([0.5, 0, 0]), {"domain.radius": 0.3}, False),
        (np.r_[ROW, [[0.5, 0, 0]]], {"domain.radius": 0.3}, False),
        (ROW * [1, 0, 0] - [0.5, 0, 0], {"domain.box": [-0.3, 0.3, 0.01, 0.3]}, False),
    ],
    ids=["through the centre", "off centre", "overhead", "one", "past", "one aside", "along a box"],
)
def test_receivers_on_a_line_through_the_domain(receivers, domain, ambiguous):
    assert ("mirror-ambiguous" in dict(said(receivers, field(HERTZ, receivers, DISC), domain))) == ambiguous


def test_over_a_quarter_of_a_million_values():
    hertz, ring = np.linspace(50, 2000, 512), circle(512, 0.6)
    assert said(ring, field(hertz, ring, DISC), SMOOTH, hertz) == []


def test_wide_receivers_keep_their_width_in_other_units():
    ring, wide = circle(12, 0.5), {"domain.radius": 0.3, "receivers.aperture": 0.02}
    pressure = field(HERTZ, ring, DISC)
    assert said(ring, pressure, wide) == []
    assert 'receivers.unit = "cm"' in findings(100 * ring, pressure, wide)[0].message
