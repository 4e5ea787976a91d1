"""A small clean case, and ways to load changed copies of it."""

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from sonoshape.errors import InputError
from sonoshape.inputs.case import load_case

FREQUENCIES = np.array([50.0, 1250.0, 9000.5])
POSITIONS = np.array([[-1.25, 2.0], [0.0, -3.375], [2.5, 0.125], [2.5, 1.5]])  # in sorted order
VALUES = np.random.default_rng(0).normal(size=(3, 4, 2)).round(6) @ [1, 1j]
HEADER = "frequency_hz,x,y,real,imag"
ROWS = [
    [float(number) for number in (f, x, y, VALUES[i, j].real, VALUES[i, j].imag)]
    for i, f in enumerate(FREQUENCIES)
    for j, (x, y) in enumerate(POSITIONS)
]


def seeded(examples):
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


def table(header=HEADER, rows=ROWS):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])


def load(folder, content=None, kernel=None, **tables):
    """`content` is that of data.csv, and keywords are the case's tables."""
    content = table() if content is None else content
    (folder / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    (folder / "case.toml").write_text('[data]\nfile = "data.csv"\n[domain]\nradius = 1\n')
    return load_case(folder / "case.toml", tables, kernel)


def refusal(function, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keywords)
    return str(caught.value)


def grid(measurement, values=None):
    """(frequency, receiver), with NaN where a pair is absent."""
    result = np.full((len(measurement.frequencies), len(measurement.receivers)), np.nan + 0j)
    result[measurement.frequency_index, measurement.receiver_index] = (
        measurement.values[0] if values is None else values
    )
    return result


def assert_clean(problem):
    assert problem.warnings == ()
    assert np.array_equal(problem.measurement.frequencies, FREQUENCIES)
    assert np.array_equal(problem.measurement.receivers, np.c_[POSITIONS, np.zeros(4)])
    np.testing.assert_allclose(problem.measurement.values, VALUES.reshape(1, -1), rtol=1e-12)
