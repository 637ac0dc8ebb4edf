"""The times at which a user asks for survival."""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from sojourn.analysis.errors import CallError
from sojourn.runtime.arrays import Array


def check_landmarks(at: Sequence[float], example: str) -> Array:
    """The times, unless one is no time. The `example` is written as after `--at`."""
    if not len(at) or not all(isinstance(time, numbers.Real) and 0 <= float(time) < math.inf for time in at):
        python_hint = f"Pass `at=[{example.replace(',', ', ')}]`."
        raise CallError("The landmarks must be times, from 0 up.", f"Write `--at {example}`.", python_hint)
    return np.array(at, dtype=float)
