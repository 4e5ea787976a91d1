"""Problems at the edge of sense must end with finite figures, not with a traceback."""

import numpy as np
import pytest
from tempered_support import HZ, SPEED, field_of, measured, ring, solved

FAST = {"domain.nodes": 300, "method.members": 16, "method.iterations": 12}
HIGH = np.linspace(150, 170, 8) * SPEED / (2 * np.pi)
CASES = {
    "one receiver": (measured(field_of(receivers=ring(1))), {"receivers": ring(1)}),
    "one frequency": (measured(field_of(hz=HZ[3:4])), {"hz": HZ[3:4]}),
    "one value": (field_of(receivers=ring(1), hz=HZ[:1]), {"receivers": ring(1), "hz": HZ[:1]}),
    "no noise at all": (field_of(), {}),
    "far too loud": (1e9 * field_of(), {}),
    "far too quiet": (1e-12 * field_of(), {}),
    "high frequencies alone": (measured(field_of(hz=HIGH)), {"hz": HIGH}),
    "a silent frequency": (measured(field_of()) * (np.arange(len(HZ)) != 4)[:, None], {}),
    "receivers at the rim": (measured(field_of(receivers=ring(12, 1.001))), {"receivers": ring(12, 1.001)}),
}


@pytest.mark.parametrize("settings", [{"noise.std": 1e-3}, {}, {"source.spectrum": "smooth"}])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_answer_is_finite(name, settings):
    pressure, arrays = CASES[name]
    result = solved(pressure, FAST | settings, **arrays)
    for variable in ("probability", "area", "predicted", "noise", "left_out_misfit"):
        assert np.isfinite(result[variable]).all(), variable
    assert np.isfinite([figure for figure in result["figures"].values() if not isinstance(figure, str)]).all()


@pytest.mark.parametrize(
    "settings", [{"prior.mean": -9.0}, {"prior.mean": 9.0}, {"prior.nu": 1}, {"prior.length": 50.0}]
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_odd_prior_gives_a_finite_answer(settings):
    assert np.isfinite(solved(measured(field_of()), FAST | settings)["probability"]).all()
