"""Warn where an analysis moves params that are drawn together to values that their draws do not support."""

from collections.abc import Iterator, Sequence
from itertools import product

from sojourn.analysis.sensitivity.parameters import (
    ParameterRange,
    Setting,
    describe_settings,
    influential_params,
    input_moves,
)
from sojourn.analysis.sensitivity.partners import fixed_params, follow_moves
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, Span, warning
from sojourn.grammar.wording import format_number, join_names

# From here on, a third of the box of two 95% intervals lies outside the ellipse that holds 99.9% of the draws.
_STRONG_CORRELATION = 0.9


def warn_of_partners(
    model: CheckedModel, parameters: Sequence[ParameterRange], *, together: bool = False
) -> list[Diagnostic]:
    """The warnings for moving these params over their ranges: each in turn, or two of them `together`."""
    if not model.program.inputs.correlated:
        return []
    ends = [[(parameter, parameter.low), (parameter, parameter.high)] for parameter in parameters]
    extremes = list(product(*ends)) if together else [(end,) for pair in ends for end in pair]
    return [
        *_warn_of_own_ranges(model, parameters),
        *_warn_of_fixed_partners(model, parameters),
        *(_warn_of_correlated_axes(model, *parameters) if together else ()),
        *_warn_beyond_draws(model, extremes),
    ]


def _span(model: CheckedModel, name: str) -> Span:
    inputs = model.program.inputs
    return inputs.inputs[inputs.params[name][0]].span


def _warn_of_own_ranges(model: CheckedModel, parameters: Sequence[ParameterRange]) -> Iterator[Diagnostic]:
    groups = model.program.inputs.correlated
    for name in (parameter.name for parameter in parameters):
        if left := [partner for group in groups for partner in group.partners(name, following=False)]:
            message = (
                f"`{name}` has a line and a range of its own, so it moves alone, although its draws are "
                f"correlated with those of {join_names(left)}."
            )
            hint = "To move them together, declare them on one line, or leave out the range."
            yield warning("moved-alone", message, _span(model, name), hint)


def _warn_of_fixed_partners(model: CheckedModel, parameters: Sequence[ParameterRange]) -> Iterator[Diagnostic]:
    inputs, fixed = model.program.inputs, fixed_params(model)
    leaders: dict[str, list[str]] = {}
    for parameter, group in product(parameters, inputs.correlated):
        for partner in fixed.intersection(group.partners(parameter.name)):
            leaders.setdefault(partner, []).append(parameter.name)
    for name in (name for name in inputs.params if name in leaders):
        message = (
            f"`{name}` is fixed in this run, so it does not follow {join_names(leaders[name])}, with which it is "
            "correlated. The results may move much more, or less, than the evidence allows."
        )
        hint = f"To let it follow, build on its own value, as in `{name} = {name} + 0.1`."
        yield warning("moved-alone", message, _span(model, name), hint)


def _warn_of_correlated_axes(
    model: CheckedModel, first: ParameterRange, second: ParameterRange
) -> Iterator[Diagnostic]:
    for group in model.program.inputs.correlated:
        correlation = group.correlation(first.name, second.name)
        if abs(correlation) >= _STRONG_CORRELATION:
            message = (
                f"`{first.name}` and `{second.name}` have a correlation of {correlation:.4g}, but this sweep moves "
                "each on its own. Away from one diagonal, it shows pairs of values that their draws all but rule out."
            )
            hint = "Sweep one of them, against a param that is not drawn with it."
            yield warning("moved-alone", message, _span(model, first.name), hint)


def _warn_beyond_draws(model: CheckedModel, extremes: Sequence[Sequence[Setting]]) -> Iterator[Diagnostic]:
    """A partner follows a straight line, which knows nothing of a skewed sample's bounds, such as 0 for a rate."""
    inputs = model.program.inputs
    unreported = set(influential_params(model))
    spans = {
        member: (float(draws.min()), float(draws.max()))
        for joint in inputs.joints
        if joint.rows is not None
        for member, draws in zip(joint.members, joint.rows.T, strict=True)
    }
    for settings in extremes if spans else ():
        for index, value in follow_moves(model, input_moves(settings)).items():
            entry, base = inputs.inputs[index], float(inputs.base.inputs[index][0])
            if index not in spans or entry.param not in unreported:
                continue
            low, high = spans[index]
            rounding = 1e-9 * (high - low)
            if not min(low, base) - rounding <= value <= max(high, base) + rounding:
                unreported.remove(entry.param)
                message = (
                    f"With {describe_settings(settings)}, `{entry.name}` follows to {format_number(value)}. That is "
                    f"outside all its draws, which run from {format_number(low)} to {format_number(high)}."
                )
                hint = "The value is used as it is. Narrow the range, or save the draws on a log or logit scale."
                yield warning("range", message, entry.span, hint)
