"""Move together the inputs that are drawn together: a Dirichlet's members, and correlated ones.

Moved alone, one coefficient of a regression gives a model that no data support.
"""

from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.runtime.arrays import Array, Mask

_MIN_T = 4  # with many draws, about one pair in 15,000 passes this by chance
_SINGULAR = 1e-6  # a direction with less of the variance than this holds only the rounding of a file's digits


def rebalance(
    members: tuple[int, ...], values: MutableMapping[int, Array], moved: Mapping[int, Array], size: int
) -> None:
    """Move some members of a Dirichlet, and scale the others in proportion so that all still sum to 1, or else NaN."""
    base = np.stack([np.broadcast_to(values[member], size) for member in members])
    wanted = np.stack([np.broadcast_to(moved.get(member, np.nan), size) for member in members])
    free = np.isnan(wanted)
    with np.errstate(all="ignore"):
        scale = np.where(free.all(axis=0), 1, (1 - np.nansum(wanted, axis=0)) / (base * free).sum(axis=0))
        shares = np.where(free, base * scale, wanted)
        valid = (shares > -1e-12).all(axis=0) & (np.abs(shares.sum(axis=0) - base.sum(axis=0)) < 1e-9)
        values.update(zip(members, np.where(valid, shares, np.nan), strict=True))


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
        if param not in self.params:
            return []
        is_own = self._is_of(param)
        is_partner = ((self.covariances[:, is_own] != 0) & (self.follows[:, is_own] == following)).any(axis=1) & ~is_own
        return list(dict.fromkeys(name for name, partner in zip(self.params, is_partner, strict=True) if partner))

    def correlation(self, first: str, second: str) -> float:
        """That of two params, with a column as the sum of its cells. It is 0 if either is no member, or constant."""
        sums = np.array([self._is_of(first), self._is_of(second)], dtype=float)
        (variance, covariance), (_, other) = sums @ self.covariances @ sums.T
        return float(covariance / np.sqrt(variance) / np.sqrt(other)) if min(variance, other) > 0 else 0.0

    def allows(self, moved: Mapping[int, float]) -> bool:
        """Whether these values are plausible together: in squared Mahalanobis distance, at most twice as far out as
        they would be if the inputs were independent."""
        varies = np.array([member in moved for member in self.members]) & (self._sds > 0)
        values = np.array([moved.get(member, np.nan) for member in self.members])
        sds = self._sds[varies]
        scores = (values - self.base)[varies] / sds
        variances, directions = np.linalg.eigh(self.covariances[np.ix_(varies, varies)] / np.outer(sds, sds))
        distance = ((scores @ directions) ** 2 / np.maximum(variances, _SINGULAR)).sum()
        return bool(distance <= 2 * (1 + 1e-9) * scores @ scores)

    @cached_property
    def _sds(self) -> Array:
        sds: Array = np.sqrt(np.maximum(self.covariances.diagonal(), 0))
        return sds

    def _is_of(self, param: str) -> Mask:
        return np.array([name == param for name in self.params])

    def shifts(self, moved: Mapping[int, Array], size: int) -> dict[int, Array]:
        """How far each member moves in each parameter set: to its conditional mean, given those that are `moved`."""
        nothing = np.full(size, np.nan)
        moves = np.stack([moved.get(member, nothing) for member in self.members]) - self.base[:, None]
        is_moved, shifts = ~np.isnan(moves), np.zeros_like(moves)
        counts = is_moved.sum(axis=0)
        # Most sets move one member, and all those take one step.
        sets = np.flatnonzero(counts == 1)
        leaders = is_moved[:, sets].argmax(axis=0)
        shifts[:, sets] = self._simple_slopes[:, leaders] * moves[leaders, sets]
        sets_by_pattern: dict[bytes, list[int]] = {}
        for index in np.flatnonzero(counts > 1).tolist():
            sets_by_pattern.setdefault(is_moved[:, index].tobytes(), []).append(index)
        for alike in sets_by_pattern.values():
            pattern = is_moved[:, alike[0]]
            shifts[:, alike] = self._slopes(pattern) @ moves[:, alike][pattern]
        return dict(zip(self.members, shifts, strict=True))

    @cached_property
    def _simple_slopes(self) -> Array:
        """[i, j]: the regression slope of member i on member j alone."""
        variances, slopes = self.covariances.diagonal(), np.zeros_like(self.covariances)
        np.divide(self.covariances * self.follows, variances, slopes, where=variances > 0)
        return slopes

    def _slopes(self, is_moved: Mask) -> Array:
        """The regression slopes of each member on each moved one. The cells of a table's column count as their sum."""
        params = [name for name, moves in zip(self.params, is_moved, strict=True) if moves]
        sums = np.array([[name == param for name in params] for param in dict.fromkeys(params)], dtype=float)
        with_sums = (self.covariances * self.follows)[:, is_moved] @ sums.T
        among_sums = sums @ (self.covariances * self.follows * self.follows.T)[np.ix_(is_moved, is_moved)] @ sums.T
        # As correlations, so that the pseudo-inverse does not take a small unit for no variance.
        variances = among_sums.diagonal()
        scale = np.divide(1, np.sqrt(np.abs(variances)), np.zeros(len(sums)), where=variances > 0)
        inverse = np.linalg.pinv(among_sums * np.outer(scale, scale), _SINGULAR, hermitian=True)
        slopes: Array = with_sums @ (inverse * np.outer(scale, scale)) @ sums
        return slopes
