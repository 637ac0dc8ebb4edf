"""Bind the distribution and the range on a param's line, or a trait's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from sojourn.compiler.data.draw_files import DrawsCall, read_draws
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Span, error
from sojourn.grammar.mistakes import find_comma_in_number
from sojourn.grammar.sources import SourceProvider
from sojourn.grammar.wording import join_names, suggest
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.curve_kinds import CURVE_MAKERS
from sojourn.runtime.ir.distributions import FAMILIES, Family
from sojourn.runtime.ir.inputs import Distribution, Joint
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import MeanTerm, Term

JOINTS = ("dirichlet", "mvnormal", "draws")  # the distributions that draw several params together
Limits = tuple[Term, Term]
Marginals = list[tuple[Term, Distribution | None]]  # each member's base value and marginal distribution
BoundJoint = tuple[Joint, Marginals]


@dataclass(frozen=True)
class ParamLine:
    """A param's line, with what is needed to bind the formulas on it."""

    param: s.Param
    terms: Terms
    sources: SourceProvider
    diagnostics: Diagnostics
    bind: Callable[[s.Formula], Term]

    def limits(self, value: Term) -> Limits | None:
        """The low and the high end of the line's `range`, if it has one, for this base value."""
        ends, terms = self.param.range, self.terms
        if len(ends) == 1:  # ±20%
            width = terms.apply(Op.MULTIPLY, terms.apply(fn.ABS, value), self.bind(ends[0]))
            return terms.apply(Op.SUBTRACT, value, width), terms.apply(Op.ADD, value, width)
        return (self.bind(ends[0]), self.bind(ends[1])) if ends else None


def _error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("distribution", message, span, hint))


def bind_distribution(line: ParamLine, value: Term | None) -> tuple[Term, Limits | None, Distribution | None]:
    """The base value, range and distribution of a param that is drawn on its own."""
    param, call = line.param, line.param.distribution
    name = param.names[0].name
    no_value = _error(f"`{name}` has no value.", param.names[0].span, f"Give it one, as in `param {name} = 0.1`.")
    if call is None:
        if value is None:
            raise no_value
        return value, line.limits(value), None
    family = _find_family(call, [*FAMILIES, *JOINTS])
    given = {key: line.bind(argument) for key, argument in _name_arguments(call, family.positional).items()}
    range_form = next((form for form in family.forms if "low" in form), None)
    if not call.arguments and range_form:
        if not param.range:
            hint = f"Add a range, as in `~ {call.function.name} range ±20%`, or give its parameters."
            raise _error(f"Nothing says how wide this `{call.function.name}` is.", call.span, hint)
        if value is None and ("base" in range_form or len(param.range) == 1):
            raise no_value
        limits = line.limits(value or line.terms.zero)
        assert limits is not None
        given = {"low": limits[0], "high": limits[1]}
        if value and "base" in range_form:
            given["base"] = value
    elif given.keys() in ({"sd"}, {"cv"}) and ("mean", *given) in family.forms:
        if value is None:
            raise no_value
        given["mean"] = value
    allowed = [form for form in family.forms if form != range_form or not call.arguments]
    form = next((form for form in allowed if set(form) == given.keys()), None)
    if form is None:
        raise _wrong_arguments(call)
    distribution = Distribution(call.function.name, form, tuple(given[key] for key in form))
    if value is None:
        value = given.get("mean") or line.terms.intern(MeanTerm, distribution.arguments, distribution.name, form)
    return value, line.limits(value), distribution


def is_distribution(call: s.Call, *, is_let: bool) -> bool:
    """Whether a trait's `~` names a distribution, or tries to. If not, it names a curve, or a let that holds one."""
    name = call.function.name
    if name in (*FAMILIES, *JOINTS) and (call.arguments or not is_let):
        return not (name in CURVE_MAKERS and any(keyword.name == "unit" for keyword in call.keywords))
    return name not in (*CURVE_MAKERS, "if", "choose") and not is_let


def match_trait_arguments(call: s.Call) -> dict[str, s.Formula]:
    """A trait's arguments by name, in their form's order. It has no base value or range to supply any."""
    if call.function.name in JOINTS:
        hint = "Draw each trait on its own. To correlate two, let one's parameters read the other."
        raise _error(f"A trait cannot be drawn from `{call.function.name}`.", call.function.span, hint)
    family = _find_family(call, list(FAMILIES))
    given = _name_arguments(call, family.positional)
    form = next((form for form in family.forms if set(form) == given.keys() and "low" not in form), None)
    if form is None:
        raise _wrong_arguments(call, with_mean=True)
    return {key: given[key] for key in form}


def _find_family(call: s.Call, known: list[str]) -> Family:
    if call.function.name not in FAMILIES:
        hint = suggest(call.function.name, known, f"Choose {join_names(known, 'or', most=20)}.")
        raise _error(f"There is no distribution `{call.function.name}`.", call.function.span, hint)
    return FAMILIES[call.function.name]


def _name_arguments(call: s.Call, positional: tuple[str, ...]) -> dict[str, s.Formula]:
    unnamed = len(call.arguments) - len(call.keywords)
    names = [*positional[:unnamed], *(keyword.name for keyword in call.keywords)]
    if len(set(names)) != len(call.arguments):
        comma = find_comma_in_number(call.arguments) if positional else None
        raise ModelError(comma) if comma else _wrong_arguments(call)
    return dict(zip(names, call.arguments, strict=True))


def _wrong_arguments(call: s.Call, *, with_mean: bool = False) -> ModelError:
    """The error for arguments that fit none of the distribution's forms."""
    name = call.function.name
    forms = [form for form in FAMILIES[name].forms if "low" not in form]
    if not with_mean:  # the param's value serves as the mean
        forms = [form[1:] if form in (("mean", "sd"), ("mean", "cv")) else form for form in forms]
    usages = [f"{name}({', '.join(f'{key}=' for key in form)})" for form in forms]
    message = f"These are not the parameters of `{name}`."
    if not FAMILIES[name].positional and not call.keywords:
        message = f"The parameters of `{name}` must be named, since programs disagree on their meaning."
    return _error(message, call.span, f"Write {join_names(usages, 'or')}.")


def bind_joint_distribution(line: ParamLine, names: Mapping[int, s.Name]) -> BoundJoint:
    """The joint distribution of the inputs with these indices and names, and each one's marginal."""
    members = tuple(names)
    call = line.param.distribution
    assert call is not None
    values = [line.bind(formula) for formula in line.param.values]
    if call.function.name == "dirichlet":
        return _bind_dirichlet(line, call, members, values)
    if call.function.name == "mvnormal":
        return _bind_mvnormal(line, call, members, values)
    return _bind_draws(line, call, names, values)


def _bind_dirichlet(line: ParamLine, call: s.Call, members: tuple[int, ...], values: list[Term]) -> BoundJoint:
    terms = line.terms
    if [keyword.name for keyword in call.keywords] == ["n"] and len(call.arguments) == 1 and len(values) > 1:
        people = line.bind(call.arguments[0])
        counts = [terms.apply(Op.MULTIPLY, value, people) for value in values]
    elif not call.keywords and len(call.arguments) == len(members) > 1:
        counts = [line.bind(argument) for argument in call.arguments]
    else:
        hint = "Write `param a, b, c = 0.2, 0.5, 0.3 ~ dirichlet(n=50)`, or `param a, b, c ~ dirichlet(10, 25, 15)`."
        raise _error("A Dirichlet needs a count for each of several names, or their values and `n`.", call.span, hint)
    total = terms.total(counts)
    marginals: Marginals = []
    for index, count in enumerate(counts):
        mean = terms.apply(Op.DIVIDE, count, total)
        spread = terms.apply(Op.MULTIPLY, mean, terms.apply(Op.REST, mean))
        sd = terms.apply(fn.SQRT, terms.apply(Op.DIVIDE, spread, terms.apply(Op.ADD, total, terms.one)))
        marginals.append((values[index] if values else mean, Distribution("beta", ("mean", "sd"), (mean, sd))))
    return Joint("dirichlet", members, tuple(counts)), marginals


def _bind_mvnormal(line: ParamLine, call: s.Call, members: tuple[int, ...], values: list[Term]) -> BoundJoint:
    size = len(members)
    matrix = call.arguments[0] if [keyword.name for keyword in call.keywords] == ["cov"] else None
    rows = [row.items for row in matrix.parts if isinstance(row, s.List)] if isinstance(matrix, s.List) else []
    if not values or len(call.arguments) != 1 or [len(row) for row in rows] != [size] * size:
        hint = "Write `param a, b = 1, 2 ~ mvnormal(cov=[[4, -1.5], [-1.5, 1]])`."
        raise _error(f"`mvnormal` needs its means as values, and {size} × {size} covariances.", call.span, hint)
    covariances = tuple(line.bind(item) for row in rows for item in row)
    marginals: Marginals = []
    for mean, variance in zip(values, covariances[:: size + 1], strict=True):
        marginals.append((mean, Distribution("normal", ("mean", "sd"), (mean, line.terms.apply(fn.SQRT, variance)))))
    return Joint("mvnormal", members, covariances), marginals


def _bind_draws(line: ParamLine, call: s.Call, names: Mapping[int, s.Name], values: list[Term]) -> BoundJoint:
    rows, file = read_draws(DrawsCall.parse(call, list(names.values())), line.sources, line.diagnostics)
    values = values or [line.terms.number(Fraction(mean)) for mean in rows.mean(axis=0).tolist()]
    return Joint("draws", tuple(names), rows=rows, file=file), [(value, None) for value in values]
