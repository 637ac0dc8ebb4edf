"""The attributes in which the people of one state may differ."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class PersonAttributes:
    """Arrays with an entry for each kind of person: each row of a state in a cohort, or each individual."""

    tunnel: Array  # `_tunnel`
    trackers: Mapping[int, Array] = field(default_factory=dict)  # by the tracker's index
    random_numbers: Mapping[str, Array] = field(default_factory=dict)  # behind each trait, by its name

    def __len__(self) -> int:
        return len(self.tunnel)

    def take(self, rows: Any) -> PersonAttributes:
        """The attributes of some of these people."""
        trackers = {index: values[rows] for index, values in self.trackers.items()}
        random_numbers = {name: values[rows] for name, values in self.random_numbers.items()}
        return PersonAttributes(self.tunnel[rows], trackers, random_numbers)


@lru_cache(maxsize=64)
def tunnel_attributes(width: int) -> PersonAttributes:
    """People with `_tunnel` from 1 to `width`. It is cached, so that states share what they compute for them."""
    return PersonAttributes(np.arange(1.0, width + 1))
