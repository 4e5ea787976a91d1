"""Random numbers that do not depend on workers, block sizes or a resume."""

from enum import IntEnum

import numpy as np


class Draw(IntEnum):
    PRIOR = 0
    PERTURBATION = 1
    REPLACEMENT = 2
    SKETCH = 3
    MODEL_ERROR = 4
    SWAY = 5


def member_rng(seed: int, purpose: Draw, iteration: int, member: int) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, iteration, member])
