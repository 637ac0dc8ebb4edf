"""Move correlated inputs together. Moved alone, one coefficient of a regression gives a model that no data support."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array, Mask

_MIN_T = 4  # with many draws, about one pair in 15,000 passes this by chance


def find_significant(covariances: Array, draws: int) -> Mask:
    """Which correlations of a sample are too large to be its noise, by their t statistic."""
    sds = np.sqrt(covariances.diagonal())
    with np.errstate(all="ignore"):  # a constant has no correlation
        explained = (covariances / sds / sds[:, None]) ** 2
    beyond: Mask = (draws - 2) * explained > _MIN_T**2 * np.maximum(1 - explained, 0)
    return beyond


@dataclass(frozen=True, eq=False)
class CorrelatedInputs:
    """Inputs that are drawn together, and how they move together in a sensitivity analysis."""

    members: list[int]  # the indices of the inputs
    params: list[str]  # the param that each belongs to
    base: Array  # their base values
    covariances: Array
    follows: Mask  # [i, j]: whether member i moves when member j is moved

    def partners(self, param: str, *, following: bool = True) -> list[str]:
        """The other params that are correlated with this one: those that move with it, or else those that do not."""
        is_own = np.array([name == param for name in self.params])
        is_partner = (self.covariances * (self.follows == following))[:, is_own].any(axis=1) & ~is_own
        return list(dict.fromkeys(name for name, partner in zip(self.params, is_partner, strict=True) if partner))

    def allows(self, moved: Mapping[int, float]) -> bool:
        """Whether the inputs vary in this direction at least half as much as independent ones: a plausible move."""
        moves = np.array([moved.get(member, base) for member, base in zip(self.members, self.base, strict=True)])
        variances = self.covariances.diagonal()
        weights = np.divide(moves - self.base, variances, np.zeros(len(moves)), where=variances > 0)
        return bool(weights @ self.covariances @ weights >= 0.5 * weights**2 @ variances)

    def shifts(self, moved: Mapping[int, Array], size: int) -> dict[int, Array]:
        """How far each member moves in each parameter set: to its conditional mean, given those that are `moved`."""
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
        """The regression slopes of each member on each moved one. The cells of a table's column count as their sum."""
        params = [name for name, moves in zip(self.params, is_moved, strict=True) if moves]
        sums = np.array([[name == param for name in params] for param in dict.fromkeys(params)], dtype=float)
        with_sums = (self.covariances * self.follows)[:, is_moved] @ sums.T
        among_sums = sums @ (self.covariances * self.follows * self.follows.T)[np.ix_(is_moved, is_moved)] @ sums.T
        # As correlations, so that the pseudo-inverse does not take a small unit for no variance.
        variances = among_sums.diagonal()
        scale = np.divide(1, np.sqrt(np.abs(variances)), np.zeros(len(sums)), where=variances > 0)
        inverse = np.linalg.pinv(among_sums * np.outer(scale, scale), hermitian=True) * np.outer(scale, scale)
        slopes: Array = with_sums @ inverse @ sums
        return slopes
