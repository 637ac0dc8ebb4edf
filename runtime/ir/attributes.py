"""What sets the people in one state apart."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class PersonAttributes:
    """Each array has an entry for each kind of person: for each of a state's rows in a cohort, or for each individual.

    `trackers` goes by their indices, and `luck` by the traits' names.
    """

    tunnel: Array
    trackers: Mapping[int, Array] = field(default_factory=dict)
    luck: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.tunnel)

    def take(self, rows: Any) -> PersonAttributes:
        trackers = {index: values[rows] for index, values in self.trackers.items()}
        return PersonAttributes(self.tunnel[rows], trackers, {name: values[rows] for name, values in self.luck.items()})


@lru_cache(maxsize=64)
def tunnel_of(width: int) -> PersonAttributes:
    """The same object for the same width, so that states share what they compute along it."""
    return PersonAttributes(np.arange(1.0, width + 1))
