"""Translate `DistProb`, `DistValue` and `DistTransProb`, for the distributions that have a closed form."""

from collections.abc import Callable, Sequence

from sojourn.compiler.treeage.formulas import ONE, ZERO, NoTranslationError, call, op
from sojourn.grammar import syntax as s

CURVE_FUNCTIONS = {"distprob": 1, "distvalue": 1, "disttransprob": 2}  # the arguments after the distribution
_Function = Callable[[s.Formula], s.Formula]


def translate_curve(function: str, distribution: s.Call | None, arguments: Sequence[s.Formula]) -> s.Formula:
    """The formula of a distribution's CDF, its quantile, or its probability of an event within an interval."""
    hazard, time = _cumulative_hazard(distribution)
    if function == "distvalue":
        return time(op("-", call("ln", op("-", ONE, arguments[0]))))
    start = hazard(call("max", arguments[0], ZERO))
    if function == "distprob":
        return op("-", ONE, call("exp", op("-", start)))
    return op("-", ONE, call("exp", op("-", start, hazard(call("max", op("+", *arguments), ZERO)))))


def _cumulative_hazard(distribution: s.Call | None) -> tuple[_Function, _Function]:
    """The cumulative hazard as a function of time, and its inverse."""
    match distribution:
        case s.Call(s.Name("exponential"), (rate,)):
            return lambda t: op("*", rate, t), lambda h: op("/", h, rate)
        case s.Call(s.Name("weibull"), (shape, scale)):
            power = op("/", ONE, shape)
            return lambda t: op("^", op("/", t, scale), shape), lambda h: op("*", scale, op("^", h, power))
        case s.Call(s.Name("gompertz"), (shape, rate)):
            return (
                lambda t: op("*", op("/", rate, shape), op("-", call("exp", op("*", shape, t)), ONE)),
                lambda h: op("/", call("ln", op("+", ONE, op("/", op("*", h, shape), rate))), shape),
            )
    raise NoTranslationError("only the curves of Exponential, Weibull and Gompertz distributions are translated")
