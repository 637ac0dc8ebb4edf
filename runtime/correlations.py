"""Move correlated inputs together. Moved alone, one coefficient of a regression gives a model that no data support."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Correlated:
    """Inputs that are drawn together, with the param that each belongs to, its base value, and their covariances."""

    members: list[int]
    params: list[str]
    base: Array
    covariances: Array

    def partners(self, param: str) -> list[str]:
        """The other params that move when this one does."""
        own = np.array([name == param for name in self.params])
        if not own.any():
            return []
        moving = self._slopes(own).any(axis=1) & ~own
        return list(dict.fromkeys(name for name, moves in zip(self.params, moving, strict=True) if moves))

    def shifts(self, moved: Mapping[int, Array], size: int) -> dict[int, Array]:
        """In each parameter set, how far the members that are not `moved` go: to their means given those that are."""
        nothing = np.full(size, np.nan)
        moves = np.stack([moved.get(member, nothing) for member in self.members]) - self.base[:, None]
        patterns, pattern_of = np.unique(~np.isnan(moves), axis=1, return_inverse=True)
        shifts = np.zeros_like(moves)
        for number, is_moved in enumerate(patterns.T):
            sets = np.flatnonzero(pattern_of.reshape(-1) == number)
            if is_moved.any():
                shifts[:, sets] = self._slopes(is_moved) @ moves[np.ix_(is_moved, sets)]
        return dict(zip(self.members, shifts, strict=True))

    def _slopes(self, is_moved: Mask) -> Array:
        """Of each member on each moved one, by regression. The cells of a table's column count as their sum."""
        params = [name for name, moves in zip(self.params, is_moved, strict=True) if moves]
        sums = np.array([[name == param for name in params] for param in dict.fromkeys(params)], dtype=float)
        with_sums = self.covariances[:, is_moved] @ sums.T
        among_sums = sums @ with_sums[is_moved]
        # As correlations, so that the pseudo-inverse does not take a small unit for no variance.
        scale = np.divide(
            1, np.sqrt(np.abs(among_sums.diagonal())), np.zeros(len(sums)), where=among_sums.diagonal() > 0
        )
        inverse = np.linalg.pinv(among_sums * np.outer(scale, scale), hermitian=True) * np.outer(scale, scale)
        slopes: Array = with_sums @ inverse @ sums
        return slopes
