import pytest
from tempered_support import field_of, measured, problem_of

from sonoshape.errors import InputError
from sonoshape.inputs.recordings.fourier import frequencies_for


def test_a_band_without_width_is_refused():
    with pytest.raises(InputError, match="no band of frequencies"):
        frequencies_for((500.0, 500.0), 48000.0, "a.wav", problem_of(measured(field_of()), {}).settings)
