"""The two quantities of a frontier, a burden and a gain, and whether more or less of each is better.

A frontier with a direction reversed shows the worst strategies as the best. So each direction records its basis, every
presenter states it, and a gain whose direction is only a guess gives a warning.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, require_two_strategies
from sojourn.analysis.cea.quantities import find_quantity, quantity_labels
from sojourn.analysis.errors import CallError
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, warning
from sojourn.grammar.wording import join_names, plural
from sojourn.runtime.ir.program import Program

# By `min:` or `max:`; by the line that compares; by a word of its name or label; as the burden; or by a guess.
Basis = Literal["stated", "model", "name", "burden", "guess"]

_PREFIXES = {"min": -1, "max": 1}
# The first row with a word of the name decides, so "Deaths averted" is good and "Life years lost" is bad.
_DIRECTION_WORDS = (
    (1, re.compile(r"\b(gained|averted|avoided|prevented|saved)\b")),
    (-1, re.compile(r"\b(lost|costs?|deaths?|mortality|dalys?|harms?)\b")),
    (1, re.compile(r"\b(qalys?|life years?|life expectancy)\b")),
)
_REVERSING_WORDS = re.compile(r"\b(no|not|non|without|free|net|reduction|reduced|fewer|less|savings?|offsets?)\b")


@dataclass(frozen=True)
class Axis:
    """A payoff, part or outcome, and which way is better."""

    name: str
    label: str
    sign: int  # 1 if more is better, -1 if less is, and 0 while that is not known
    basis: Basis
    flag: Literal["x", "y"]

    @property
    def better(self) -> str:
        """`more` or `less`."""
        return "more" if self.sign > 0 else "less"


@dataclass(frozen=True)
class Axes:
    """What a frontier trades. Its strategies are in order of the burden, and its ratios are burden for each gain."""

    burden: Axis
    gain: Axis
    compared: bool  # whether these are the model's cost and effect, so that the ratios are its ICERs
    asked: bool  # whether the user named either
    warnings: Sequence[Diagnostic] = ()

    @property
    def x_and_y(self) -> tuple[Axis, Axis]:
        """The two as a plot has them."""
        return (self.burden, self.gain) if self.burden.flag == "x" else (self.gain, self.burden)


def choose_axes(groups: Sequence[StrategyGroup], x: str | None, y: str | None) -> Axes | None:
    """The axes that were asked for, or else the model's effect and cost. None if there are neither."""
    group, program = groups[0], groups[0].program
    cost, effect = _compared_names(program)
    if x is None and y is None:
        if cost is None or effect is None or len(group.arms) < 2:
            return None
        return Axes(_read_axis(group, cost, "y"), _read_axis(group, effect, "x"), compared=True, asked=False)
    require_two_strategies(group, "A frontier")
    if x is None:
        x = _other_axis(program, _read_axis(group, y or "", "y"))
    if y is None:
        y = _other_axis(program, _read_axis(group, x, "x"))
    across, up = _read_axis(group, x, "x"), _read_axis(group, y, "y")
    if across.name == up.name:
        raise CallError(f"Both axes are `{up.name}`.", "Name a burden and a gain.")
    x_is_gain = _gain_likeness(program, across) > _gain_likeness(program, up)
    burden, gain = (up, across) if x_is_gain else (across, up)
    warnings = []
    if not burden.sign:
        burden = replace(burden, sign=-1, basis="burden")
    if not gain.sign:
        gain, guess = _guess_direction(groups, gain)
        warnings.append(guess)
    warnings += filter(None, (_warn_of_nulls(groups, axis) for axis in (across, up)))
    as_compared = all(axis.sign == _sign_in_model(program, axis.name) for axis in (burden, gain))
    return Axes(burden, gain, (burden.name, gain.name) == (cost, effect) and as_compared, True, warnings)


def require_axes(groups: Sequence[StrategyGroup], x: str | None, y: str | None) -> Axes:
    """As `choose_axes`, but it refuses a model that has no frontier."""
    require_two_strategies(groups[0], "A frontier")
    axes = choose_axes(groups, x, y)
    if axes is None:
        raise _no_axes_error(groups[0].program)
    return axes


def _no_axes_error(program: Program) -> ModelError:
    names = list(quantity_labels(program))
    hint = f"Give `--x` a burden and `--y` a gain, from {join_names(names)}. Or add a line such as "
    hint = f"{hint if len(names) > 1 else 'Add a second payoff, and a line such as '}`compare cost per qaly`."
    message = "A frontier needs two axes, and the model does not compare a cost with an effect."
    return ModelError(error("no-comparison", message, hint=hint))


def _compared_names(program: Program) -> tuple[str | None, str | None]:
    """The model's cost and effect, as far as it has them."""
    if (comparison := program.comparison) is None:
        return None, None
    cost = None if comparison.cost is None else program.payoffs[comparison.cost].name
    return cost, program.payoffs[comparison.effect].name


def _sign_in_model(program: Program, name: str) -> int:
    """The direction that the model's comparison gives a payoff and its parts, or 0."""
    (cost, effect), payoff = _compared_names(program), name.partition(".")[0]
    if program.comparison and payoff == effect:
        return program.comparison.sign
    return -1 if payoff == cost else 0


def _sign_of_words(name: str, label: str) -> int:
    """The direction that a name and a label suggest, or 0 if they are unclear. Of a ratio, the numerator decides."""
    texts = [re.split(r"\bper\b|/", re.sub(r"[\s_.-]+", " ", text.lower()))[0] for text in (name, label)]
    signs = {next((sign for sign, words in _DIRECTION_WORDS if words.search(text)), 0) for text in texts}
    return 0 if any(map(_REVERSING_WORDS.search, texts)) else sum(signs)


def _read_axis(group: StrategyGroup, text: str, flag: Literal["x", "y"]) -> Axis:
    """The axis for `NAME`, `min:NAME` or `max:NAME`."""
    prefix, colon, name = (piece.strip() for piece in text.rpartition(":"))
    if colon and prefix not in _PREFIXES:
        raise CallError(f"`{prefix}:` is no direction.", f"Write `min:{name}` if less is better, or `max:{name}`.")
    label = find_quantity(group, name).label
    if colon:
        return Axis(name, label, _PREFIXES[prefix], "stated", flag)
    if sign := _sign_in_model(group.program, name):
        return Axis(name, label, sign, "model", flag)
    return Axis(name, label, _sign_of_words(name, label), "name", flag)


def _other_axis(program: Program, given: Axis) -> str:
    """The other axis, when only one is named: the model's cost for a gain, and its effect for a burden."""
    cost, effect = _compared_names(program)
    likeness = _gain_likeness(program, given)
    partner = cost if likeness > 0 or (likeness == 0 and given.flag == "y") else effect
    if partner is None:
        raise _no_axes_error(program)
    return partner


def _gain_likeness(program: Program, axis: Axis) -> int:
    """How surely an axis is the gain. Less of a thing may be either: deaths are a burden, and fewer of them a gain."""
    (cost, effect), payoff = _compared_names(program), axis.name.partition(".")[0]
    if axis.sign > 0 or (payoff == effect and axis.basis == "model"):
        return 1
    return -1 if payoff == cost else 0


def _guess_direction(groups: Sequence[StrategyGroup], gain: Axis) -> tuple[Axis, Diagnostic]:
    """More of a gain is better, unless the strategies with a better effect have less of it."""
    group, sign, reason = groups[-1], 1, "as it is the gain"
    if comparison := group.program.comparison:
        values, effects = find_quantity(group, gain.name).values[:, 0], group.payoffs[:, comparison.effect, 0]
        known = np.isfinite(values)
        if known.sum() > 1 and comparison.sign * np.cov(values[known], effects[known])[0, 1] < 0:
            effect = group.program.payoffs[comparison.effect].name
            sign, reason = -1, f"as the strategies that do better on `{effect}` have less"
    guessed = replace(gain, sign=sign, basis="guess")
    message = f"The frontier takes {guessed.better} of `{gain.name}` to be better, {reason}. The model does not say."
    hint = f"Write `--{gain.flag} min:{gain.name}` if less is better, or `--{gain.flag} max:{gain.name}` if more is."
    return guessed, warning("frontier-direction", message, hint=hint)


def _warn_of_nulls(groups: Sequence[StrategyGroup], axis: Axis) -> Diagnostic | None:
    nulls = np.any([~np.isfinite(find_quantity(group, axis.name).values[:, 0]) for group in groups], axis=0)
    names = [groups[0].arms[index].strategy for index in np.flatnonzero(nulls).tolist()]
    if not names:
        return None
    where = ", in some subgroups or all" if len(groups) > 1 else ""
    message = f"The frontier leaves out {plural(len(names), 'strategy')} with no value of `{axis.name}`{where}"
    hint = "An outcome has no value where it divides by 0, for example."
    return warning("frontier-null", f"{message}: {join_names(names, most=4)}.", hint=hint)
