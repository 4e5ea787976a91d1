import numpy as np
import pytest
from paper_support import CENTER, RADIUS, ring
from scipy.special import hankel1, j1
from transfers import free

from sonoshape.errors import InputError
from sonoshape.geometry.domains import Disk
from sonoshape.geometry.shapes import Shape, circle
from sonoshape.simulator.plain import simulate

K = np.array([1.0, 8.0, 60.0])
TRANSFER, DISC = free("hankel", K, ring(6), Disk(CENTER, RADIUS)), Shape([circle(CENTER, 0.4)], [2.0])


def disc_field(radius):
    return 2 * np.pi * radius * j1(K * radius) / K * hankel1(0, 1.6 * K)


def test_a_disc_on_a_background_has_its_closed_form():
    spectrum = np.array([1, 2j, -3])
    values, std = simulate(DISC, TRANSFER, background=0.5, spectrum=spectrum)
    assert values[0, :, 2] == pytest.approx(spectrum * (2 * disc_field(0.4) + 0.5 * disc_field(RADIUS)), rel=1e-3)
    assert not std.any()


@pytest.mark.parametrize(
    ("noise", "expected"), [({"std": 0.3}, [0.3] * 3), ({"relative": 0.1}, 0.2 * abs(disc_field(0.4)) / 2**0.5)]
)
def test_the_noise_is_as_stated_in_each_part(noise, expected):
    values, std = simulate(DISC, TRANSFER, repeats=1000, **noise)
    assert std == pytest.approx(expected, rel=1e-3)
    for part in (values.real, values.imag):
        assert part.std(0).mean(1) == pytest.approx(expected, rel=0.04)


def test_the_seed_decides_the_noise():
    first, again, other = (simulate(DISC, TRANSFER, std=1.0, seed=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("radius", "keys", "named"),
    [
        (0.3, {}, "domain.radius"),
        (1.0, {"std": np.nan}, "noise.std"),
        (1.0, {"std": 1.0, "relative": 1.0}, "both"),
        (1.0, {"repeats": 0}, "repeats"),
        (1.0, {"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(radius, keys, named):
    with pytest.raises(InputError, match=named):
        simulate(DISC, free("hankel", K, ring(6), Disk(CENTER, radius)), **keys)
