"""The fitted params' priors, transformed to unconstrained coordinates.

A coordinate is the logit of a value's position between two limits, the logarithm of its distance from one, or the value
itself. Searches and samplers then never leave the priors' support. A joint distribution becomes a sequence of
conditional ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.distributions import FAMILIES, Family
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.inputs import Inputs, Joint
from sojourn.runtime.ir.numerics import special

_MAX_LOGIT, _MAX_LOG = 36.0, 700.0  # beyond these, a float cannot tell a value from its limit


@dataclass(frozen=True)
class PriorSets:
    """Parameter sets, both as points and as values, with their log prior densities."""

    points: Array  # (coordinates, sets)
    evaluator: Evaluator  # holds the values
    log_density: Array  # the log prior density of the values
    log_jacobian: Array  # the log Jacobian: adding it gives the log density of the points
    spike: Array  # the part of the log density that grows without bound at a limit, as with a shape below 1


@dataclass(frozen=True, eq=False)
class Prior:
    """The joint prior of the `fitted` inputs. The other inputs keep their base values."""

    inputs: Inputs
    fitted: tuple[int, ...]

    @cached_property
    def coordinates(self) -> list[int]:
        """The input behind each coordinate. A Dirichlet's last member has none, as it takes the rest."""
        rests = {joint.members[-1] for joint in self.inputs.joints if joint.kind == "dirichlet"}
        return [index for index in self.inputs.order if index in self.fitted and index not in rests]

    def draw(self, random: np.random.Generator, size: int) -> PriorSets:
        """Draw this many parameter sets from the prior."""

        def drawn(_: int, family: Family, parameters: Any) -> Any:
            valid = family.valid(*parameters)
            usable = [np.where(valid, value, stand_in) for value, stand_in in zip(parameters, (1, 2, 3), strict=False)]
            draws = family.draw(random, size, *usable) if family.draw else family.quantile(random.random(size), *usable)
            return _to_coordinate(draws, *family.support(*usable))

        return self._sets(drawn, size)

    def at(self, points: Array) -> PriorSets:
        """The parameter sets at these points, (coordinates, sets)."""
        return self._sets(lambda row, *_: points[row], points.shape[1])

    def values(self, evaluator: Evaluator) -> Array:
        """The fitted inputs' values, (fitted inputs, sets)."""
        return np.stack([np.broadcast_to(evaluator.inputs[index], evaluator.size) for index in self.fitted])

    def _sets(self, pick: Callable[[int, Family, Any], Array], size: int) -> PriorSets:
        values: dict[int, Array] = {}
        sets = PriorSets(np.empty((len(self.coordinates), size)), Evaluator(values, size), *np.zeros((3, size)))
        rows = {index: row for row, index in enumerate(self.coordinates)}
        left: dict[Joint, Any] = {}  # the logarithm of what a Dirichlet's earlier members leave
        with np.errstate(all="ignore"):
            for index in self.inputs.order:
                entry, joint = self.inputs.inputs[index], self.inputs.joint_by_input.get(index)
                if index not in self.fitted:
                    values[index] = sets.evaluator(entry.value)
                    continue
                scale: Any = 1.0
                if joint and joint.kind == "dirichlet":
                    scale = np.maximum(1 - sum(values[member] for member in joint.members if member in values), 0)
                if index not in rows:
                    assert joint is not None
                    values[index] = scale
                    sets.spike[:] += _spike(sets.evaluator(joint.arguments[-1]), left[joint])
                    continue
                assert entry.distribution is not None
                family, parameters = entry.distribution.family, entry.distribution.parameters(sets.evaluator)
                if joint:
                    family, parameters = self._conditional(joint, joint.members.index(index), sets.evaluator)
                sets.points[rows[index]] = pick(rows[index], family, parameters)
                value, log_jacobian = _to_value(sets.points[rows[index]], *family.support(*parameters))
                density = _log_density(family, parameters, value, sets.points[rows[index]])
                sets.log_density[:] += density - np.log(scale)
                sets.log_jacobian[:] += log_jacobian + np.log(scale)
                values[index], point = value * scale, sets.points[rows[index]]
                if joint and joint.kind == "dirichlet":
                    sets.spike[:] += _spike(parameters[0], left.get(joint, 0) - np.logaddexp(0, -point))
                    left[joint] = left.get(joint, 0) - np.logaddexp(0, point)
                elif family is FAMILIES["beta"]:
                    sets.spike[:] += _spike(parameters[0], -np.logaddexp(0, -point))
                    sets.spike[:] += _spike(parameters[1], -np.logaddexp(0, point))
                elif family in (FAMILIES["gamma"], FAMILIES["weibull"]):
                    sets.spike[:] += _spike(parameters[0], point)
            sets.log_density[~np.isfinite(sets.log_density + sets.log_jacobian)] = -np.inf
        log_jacobian, spike = (np.nan_to_num(part, posinf=0, neginf=0) for part in (sets.log_jacobian, sets.spike))
        return PriorSets(sets.points, sets.evaluator, sets.log_density, log_jacobian, spike)

    def _conditional(self, joint: Joint, place: int, evaluator: Evaluator) -> tuple[Family, Any]:
        """A member's distribution given those before it. For a Dirichlet, that is of its share of what they leave."""
        if joint.kind == "dirichlet":
            counts = [evaluator(count) for count in joint.arguments]
            return FAMILIES["beta"], (counts[place], sum(counts[place + 1 :]))
        size, base = len(joint.members), self.inputs.base
        covariances = np.reshape([base.scalar(term) for term in joint.arguments], (size, size))
        means = [evaluator(self.inputs.inputs[member].value) for member in joint.members]
        slopes = np.linalg.lstsq(covariances[:place, :place], covariances[:place, place])[0] if place else np.zeros(0)
        gaps = (evaluator.inputs[member] - mean for member, mean in zip(joint.members[:place], means, strict=False))
        mean = means[place] + sum(slope * gap for slope, gap in zip(slopes, gaps, strict=True))
        return FAMILIES["normal"], (mean, np.sqrt(covariances[place, [place]] - slopes @ covariances[:place, place]))


def _spike(shape: Any, log_value: Any) -> Any:
    return np.minimum(shape - 1, 0) * log_value if np.any(shape < 1) else 0.0


def _log_density(family: Family, parameters: Any, value: Array, point: Array) -> Any:
    """Computed from the point for a beta or gamma, whose mass may lie nearer to a limit than a float can tell."""
    assert family.log_density is not None
    if family is FAMILIES["beta"]:
        a, b = parameters
        density = (1 - a) * np.logaddexp(0, -point) + (1 - b) * np.logaddexp(0, point) - special().betaln(a, b)
    elif family is FAMILIES["gamma"]:
        shape, scale = parameters
        density = (shape - 1) * point - value / scale - shape * np.log(scale) - special().gammaln(shape)
    else:
        density = family.log_density(value, *parameters)
    return np.where(family.valid(*parameters), density, -np.inf)


def _to_coordinate(value: Array, low: Any, high: Any) -> Any:
    if np.isinf(low).all():
        return value
    if np.isinf(high).all():
        return np.clip(np.log(value - low), -_MAX_LOG, _MAX_LOG)
    return np.clip(np.log(value - low) - np.log(high - value), -_MAX_LOG, _MAX_LOGIT)


def _to_value(point: Array, low: Any, high: Any) -> tuple[Any, Any]:
    """The value at a coordinate, and the log Jacobian there."""
    if np.isinf(low).all():
        return point.copy(), 0.0
    if np.isinf(high).all():
        return low + np.exp(point), point
    small = np.exp(-np.abs(point))
    share = np.where(point < 0, small, 1) / (1 + small)
    return low + (high - low) * share, np.log(high - low) - np.abs(point) - 2 * np.log1p(small)
