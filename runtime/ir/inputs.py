"""A model's inputs, their ranges, and the batches of parameter sets made from them."""

from collections import ChainMap
from collections.abc import Iterable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import Any, Literal

import numpy as np

from sojourn.grammar.diagnostics import Span
from sojourn.grammar.recursion import reachable
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.correlations import CorrelatedInputs, find_significant, rebalance
from sojourn.runtime.ir.distributions import FAMILIES, Family
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import Term, bits

TAIL = 0.025  # on each side of a central 95% interval


@dataclass(frozen=True, eq=False)
class Distribution:
    """An input's distribution as it was written, such as `gamma(mean=100, sd=20)`."""

    name: str  # a key of `FAMILIES`
    form: tuple[str, ...]  # the names of the arguments
    arguments: tuple[Term, ...]

    @property
    def family(self) -> Family:
        """Its row in the table of distributions."""
        return FAMILIES[self.name]

    def parameters(self, evaluator: Evaluator) -> Any:
        """The family's own parameters in each parameter set, such as a gamma's shape and scale."""
        with np.errstate(all="ignore"):
            return self.family.forms[self.form](*map(evaluator, self.arguments))

    def has_no_spread(self, evaluator: Evaluator) -> Any:
        """In which parameter sets it is a single point, as ±20% around 0 is. A table's column may well hold a 0."""
        given = dict(zip(self.form, map(evaluator, self.arguments), strict=True))
        if "low" in given:
            return given["low"] == given["high"]
        if "cv" in given:
            return given["cv"] * given["mean"] == 0
        return given.get("sd", np.ones(1)) == 0


@dataclass(frozen=True, eq=False)
class Input:
    """One number that an analysis may vary: a param, or a cell of an uncertain column."""

    name: str
    param: str  # the param that moves it. All cells of a column have the same
    span: Span
    value: Term  # its base value, which may read other inputs
    limits: tuple[Term, Term] | None = None  # its range as written
    distribution: Distribution | None = None  # for a member of a `Joint`, its marginal
    description: str | None = None
    source: str | None = None

    @property
    def terms(self) -> tuple[Term, ...]:
        """Its value, its limits and its distribution's arguments."""
        arguments = self.distribution.arguments if self.distribution else ()
        return (self.value, *(self.limits or ()), *arguments)


@dataclass(frozen=True, eq=False)
class Joint:
    """Inputs that are drawn together."""

    kind: Literal["dirichlet", "mvnormal", "draws"]
    members: tuple[int, ...]  # the indices of its inputs
    arguments: tuple[Term, ...] = ()  # a Dirichlet's counts, or the covariances row by row
    rows: Array | None = None  # the file's draws, with a column for each member
    file: str = ""  # lines that read the same file draw the same row


@dataclass(frozen=True, eq=False)
class Inputs:
    """All inputs of a model. It makes the batches of parameter sets that the engines run."""

    inputs: tuple[Input, ...]
    order: tuple[int, ...]  # each input after those that it reads, with a joint's members side by side
    joints: tuple[Joint, ...]

    @cached_property
    def joint_by_input(self) -> dict[int, Joint]:
        """The joint of each input that belongs to one."""
        return {member: joint for joint in self.joints for member in joint.members}

    @cached_property
    def params(self) -> dict[str, list[int]]:
        """The inputs that each param moves."""
        params: dict[str, list[int]] = {}
        for index, entry in enumerate(self.inputs):
            params.setdefault(entry.param, []).append(index)
        return params

    @cached_property
    def base(self) -> Evaluator:
        """The base case, as a batch of one parameter set."""
        return self.evaluator({}, 1)

    def has_range(self, index: int) -> bool:
        """Whether the input is uncertain: it has a range or a distribution, or belongs to a joint."""
        return bool(self.inputs[index].limits or self.inputs[index].distribution or index in self.joint_by_input)

    @cached_property
    def dependencies(self) -> list[int]:
        """For each input, a bit for each input whose change would change it, itself included."""
        movers = [1 << index for index in range(len(self.inputs))]
        members = {joint: sum(1 << member for member in joint.members) for joint in self.joints}
        for index in self.order:
            entry, joint = self.inputs[index], self.joint_by_input.get(index)
            for read in bits(entry.value.inputs):
                movers[index] |= movers[read]
            if joint and joint.kind == "dirichlet":
                movers[index] |= members[joint]
        return movers

    def find_dependencies(self, read: int) -> int:
        """The inputs whose change would change any of those `read`. Both are bit sets, such as `term.inputs`."""
        return reduce(or_, (self.dependencies[index] for index in bits(read)), 0)

    def needed_by(self, wanted: int) -> int:
        """The inputs that must be drawn in order to draw those `wanted`, themselves included. Both are bit sets."""
        for index in reversed(self.order):
            joint = self.joint_by_input.get(index)
            if any(wanted >> member & 1 for member in (joint.members if joint else (index,))):
                wanted |= 1 << index
                for term in (*self.inputs[index].terms, *(joint.arguments if joint else ())):
                    wanted |= term.inputs
        return wanted

    def evaluator(self, moved: Mapping[int, Array], size: int, shifted: Mapping[int, Array] | None = None) -> Evaluator:
        """A batch of `size` parameter sets, in which the `moved` inputs have the values given.

        Where such a value is NaN, the input keeps its own formula. A `shifted` amount is added to an input's formula.
        """
        return self._evaluate(self.order, {}, moved, size, shifted)

    def _evaluate(
        self,
        order: Iterable[int],
        values: MutableMapping[int, Array],
        moved: Mapping[int, Array],
        size: int,
        shifted: Mapping[int, Array] | None,
    ) -> Evaluator:
        """Work out the inputs in `order`. `values` has those of all others."""
        evaluator = Evaluator(values, size)
        for index in order:
            values[index] = evaluator(self.inputs[index].value)
            if shifted and index in shifted:
                values[index] = values[index] + shifted[index]
            joint = self.joint_by_input.get(index)
            if joint and joint.kind == "dirichlet":
                if index == joint.members[-1] and not moved.keys().isdisjoint(joint.members):
                    rebalance(joint.members, values, moved, size)
            elif index in moved:
                values[index] = np.where(np.isnan(moved[index]), values[index], moved[index])
        return evaluator

    def batch(self, sets: Sequence[Mapping[int, float]], *, with_partners: bool = False) -> Evaluator:
        """A batch of parameter sets, each of which moves a few inputs, and `with_partners` those correlated too.

        An input that no set changes has the very array that it has in `base`.
        """
        moved = {index: np.full(len(sets), np.nan) for index in set().union(*sets)}
        for set_index, moves in enumerate(sets):
            for index, value in moves.items():
                moved[index][set_index] = value
        shifted: dict[int, Array] = {}
        for group in self.groups_of(moved) if with_partners else ():
            shifted |= group.shifts(moved, len(sets))
        changed = sorted(reachable([*moved, *shifted], self._followers.__getitem__), key=self._ranks.__getitem__)
        return self._evaluate(changed, ChainMap({}, self._base_values), moved, len(sets), shifted)

    @cached_property
    def _base_values(self) -> dict[int, Array]:
        return dict(self.base.inputs)

    @cached_property
    def _ranks(self) -> dict[int, int]:
        return {index: rank for rank, index in enumerate(self.order)}

    @cached_property
    def _followers(self) -> list[list[int]]:
        """For each input, those whose values read it. A Dirichlet's members follow each other, in a ring."""
        followers: list[list[int]] = [[] for _ in self.inputs]
        for index, entry in enumerate(self.inputs):
            for read in bits(entry.value.inputs):
                followers[read].append(index)
        for joint in self.joints:
            for position, member in enumerate(joint.members if joint.kind == "dirichlet" else ()):
                followers[member].append(joint.members[position - 1])
        return followers

    def partners(self, param: str) -> list[str]:
        """The other params that move when this one does: the rest of its Dirichlet, or those correlated with it."""
        joint = self.joint_by_input.get(self.params[param][0])
        if joint is None:
            return []
        if joint.kind == "dirichlet":
            return [self.inputs[member].param for member in joint.members if self.inputs[member].param != param]
        return [partner for group in self.groups_of(joint.members[:1]) for partner in group.partners(param)]

    @cached_property
    def correlated(self) -> list[CorrelatedInputs]:
        """The groups of correlated inputs: one for each `mvnormal`, and one for each file of `draws`."""
        groups: dict[object, list[Joint]] = {}
        for joint in self.joints:
            if joint.kind != "dirichlet":
                groups.setdefault(joint.file or joint, []).append(joint)
        return [self._correlated(joints) for joints in groups.values()]

    def groups_of(self, indices: Iterable[int]) -> list[CorrelatedInputs]:
        """The groups in `correlated` that hold any of these inputs, in their order."""
        numbers = self._group_numbers
        return [self.correlated[number] for number in sorted({numbers[index] for index in indices if index in numbers})]

    @cached_property
    def _group_numbers(self) -> dict[int, int]:
        return {member: number for number, group in enumerate(self.correlated) for member in group.members}

    def covariances(self, joint: Joint) -> Array:
        """The matrix of an `mvnormal`, in the base case."""
        return np.array([self.base.scalar(term) for term in joint.arguments]).reshape(len(joint.members), -1)

    def _correlated(self, joints: list[Joint]) -> CorrelatedInputs:
        """Members of one line move with each other. Those of other lines do only if significantly correlated.

        Even then, a param with a range of its own stays put: that range asks for a plain one-way analysis.
        """
        members = [member for joint in joints for member in joint.members]
        lines = np.array([joint.members[0] for joint in joints for _ in joint.members])
        same_line = lines[:, None] == lines
        if joints[0].rows is None:
            covariances = self.covariances(joints[0])
            related = same_line
        else:
            draws = np.hstack([joint.rows for joint in joints if joint.rows is not None])
            covariances = np.atleast_2d(np.cov(draws - draws[0], rowvar=False, bias=True))  # a constant's is then 0
            related = same_line | find_significant(covariances, len(draws))
        has_own_range = np.array([self.inputs[member].limits is not None for member in members])
        return CorrelatedInputs(
            members,
            [self.inputs[member].param for member in members],
            np.array([self.base.inputs[member][0] for member in members]),
            np.nan_to_num(covariances) * related,
            same_line | ~has_own_range,
        )

    def range(self, index: int, *, outer: bool = False) -> tuple[float, float]:
        """An input's range as written, cut to its distribution's support, or else the central 95% of that.

        With `outer`, the central 95% gives way to a wider bound, which needs no quantile, and so no scipy.
        """
        entry, base, joint = self.inputs[index], self.base, self.joint_by_input.get(index)
        low = high = float(base.inputs[index][0])
        if entry.limits:
            low, high = map(base.scalar, entry.limits)
        elif joint and joint.rows is not None:
            low, high = np.quantile(joint.rows[:, joint.members.index(index)], [TAIL, 1 - TAIL])
        if entry.distribution and not entry.distribution.has_no_spread(base).all():
            family = entry.distribution.family
            # numpy's numbers, since Python's raise an exception where they overflow or are divided by 0.
            parameters = [np.float64(value[0]) for value in entry.distribution.parameters(base)]
            with np.errstate(all="ignore"):
                if not entry.limits and outer:
                    reach = np.sqrt(family.variance(*parameters) * (1 / TAIL - 1))  # Cantelli's inequality
                    low, high = family.mean(*parameters) - reach, family.mean(*parameters) + reach
                elif not entry.limits:
                    low, high = (family.quantile(q, *parameters) for q in (TAIL, 1 - TAIL))
            low, high = np.clip([low, high], *family.support(*parameters))
        return float(low), float(high)
