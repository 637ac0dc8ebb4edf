"""Warn where a PSA misstates a model's uncertainty: mostly where drawn params do not reach its results."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.lints.context import CLOCK_NAMES, names_in
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.grammar.printer import print_formula
from sojourn.grammar.wording import format_number, join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.numerics import TIE
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import STAGE, TUNNEL, InputTerm, StepsTerm, Term, bits, bottom_up
from sojourn.runtime.methods.psa import PsaJob
from sojourn.runtime.passes.curves import parts_of
from sojourn.runtime.random.sampling import uncertain_inputs

_DrawnParams = dict[str, set[str]]  # for each name, the drawn params that it reads


def warn_of_lost_uncertainty(model: CheckedModel, job: PsaJob, groups: Sequence[StrategyGroup]) -> Iterator[Diagnostic]:
    """Every warning that a PSA's results may show other uncertainty than the model has."""
    if any(job.choices) and model.program.compares_costs:
        message = "Options stay as chosen in the base case, also along the curves over the willingness to pay."
        yield warning("options-fixed", message, hint="To choose them at another, give `--wtp`.")
    yield from warn_if_uncalibrated(model)
    yield from warn_of_fixed_params(model, [group.subgroup for group in groups])
    yield from _warn_of_fixed_steps(model)
    if job.drawn:
        yield from dict.fromkeys([*_warn_of_same_totals(model, groups), *_warn_of_exact_times(model)])
    else:
        yield nothing_drawn_warning(model)


def _warn_of_fixed_steps(model: CheckedModel) -> list[Diagnostic]:
    """Kaplan–Meier steps are estimates too, but no draw moves them unless a param does."""
    steps = (term for term in model.program.terms if isinstance(term, StepsTerm))
    tables = {term.axis.table.name for term in steps if not term.args[0].inputs}
    for ratio in (curve for curve in model.program.curves if curve.kind == "hazard_ratio" and curve.args[1].inputs):
        # A ratio around 1 stands for the steps' own error. Any other is a treatment's, which one arm lacks.
        if model.program.inputs.base.scalar(ratio.args[1]) == 1:
            tables -= {part.axis.table.name for part in parts_of(ratio) if part.axis}
    if not (names := [name for name in model.declarations.tables if name in tables]):
        return []
    message = f"The steps of {join_names(names)} are the same in every draw, so the intervals are too narrow."
    hint = "Let them vary, as in `hazard_ratio(steps(…), h)` with `param h = 1 ~ lognormal(cv=1 / sqrt(EVENTS))`."
    return [warning("fixed-param", message, model.declarations.tables[names[0]].name.span, hint)]


def warn_if_uncalibrated(model: CheckedModel) -> list[Diagnostic]:
    """Warn that the params on the `calibrate` line are not fitted, unless they are drawn from a saved posterior."""
    inputs = model.program.inputs
    fitted = {index for joint in inputs.joints if joint.kind == "draws" for index in joint.members}
    names = [
        name
        for name in model.declarations.calibrated
        if name.name not in model.request.replaced and fitted.isdisjoint(inputs.params.get(name.name, ()))
    ]
    if not names:
        return []
    message = (
        f"This analysis does not calibrate {join_names(name.name for name in names)}. The base case takes the values "
        "as written, and the PSA draws from the priors."
    )
    line = f'override param {", ".join(name.name for name in names)} ~ draws("posterior.csv")'
    hint = f"Save the posterior with `sojourn calibrate`. Then `use` this model in another, and add `{line}`."
    return [warning("priors", message, names[0].span, hint)]


def warn_of_fixed_params(model: CheckedModel, subgroups: Sequence[str | None]) -> list[Diagnostic]:
    """One warning for each name whose draws `--set`, a scenario or one of these subgroups replaces by a fixed value."""
    drawn = _drawn_at_top_level(model)
    warnings = []
    for lets, owner in [(model.request.overrides, None), *((case.lines(s.Let), case) for case in model.scenarios)]:
        inner = _with_lets(lets, drawn)
        who = f"The scenario `{owner.name.name}`" if owner else "`--set`"
        warnings += [_fixed_warning(model, let, who, drawn) for let in lets if _is_fixed(let, drawn, inner)]
        drawn = inner
    fixing: dict[str, list[tuple[str, s.Let]]] = {}
    for subgroup in filter(None, subgroups):
        lets = model.declarations.subgroups[subgroup].lines(s.Let)
        inner = _with_lets(lets, drawn)
        for let in (let for let in lets if _is_fixed(let, drawn, inner)):
            fixing.setdefault(let.name.name, []).append((subgroup, let))
    for places in fixing.values():
        who = "Each of the subgroups" if len(places) > 1 else "The subgroup"
        names = join_names(name for name, _ in places)
        warnings.append(_fixed_warning(model, places[0][1], f"{who} {names}", drawn))
    return warnings


def _is_fixed(let: s.Let, outer: _DrawnParams, inner: _DrawnParams) -> bool:
    return bool(outer.get(let.name.name)) and not inner[let.name.name]


def _drawn_at_top_level(model: CheckedModel) -> _DrawnParams:
    inputs = model.program.inputs
    drawn: _DrawnParams = {}
    for index in uncertain_inputs(inputs):
        param = inputs.inputs[index].param
        for name in {param, param.partition(".")[0]}:  # `table[key, column]` may read any column
            drawn.setdefault(name, set()).add(param)
    return _with_lets([let for let in _definitions(model) if let.name.name not in drawn], drawn)


def _definitions(model: CheckedModel) -> list[s.Let]:
    """The top level's lets, and its params' values as lets."""
    params = model.declarations.params
    values = [s.Let(name, value) for line in params for name, value in zip(line.names, line.values, strict=False)]
    return [*model.declarations.lets, *values]


def _with_lets(lets: Sequence[s.Let], outer: _DrawnParams) -> _DrawnParams:
    """What each name reads under these lets. They may read each other in any order, and their outer namesakes."""
    inner = dict(outer)
    readers: dict[str, list[str]] = {}
    for let in lets:
        name, read = let.name.name, names_in(let.formula)
        inner[name] = set(outer.get(name, ())) if name in read else set()
        for other in read - {name}:
            readers.setdefault(other, []).append(name)
    waiting = list(readers)
    while waiting:
        name = waiting.pop()
        for reader in readers.get(name, ()):
            if not inner.get(name, set()) <= inner[reader]:
                inner[reader] |= inner[name]
                waiting.append(reader)
    return inner


def _fixed_warning(model: CheckedModel, let: s.Let, who: str, drawn: _DrawnParams) -> Diagnostic:
    name = let.name.name
    source = "its distribution" if name in drawn[name] else f"the draws of {join_names(sorted(drawn[name]))}"
    message = f"{who} fixes `{name}`, so {source} cannot move it, "
    message += "and the PSA shows less uncertainty than the model has."
    formula = _still_uncertain(model, let)
    mended = f'--set "{name}={formula}"' if let in model.request.overrides else f"let {name} = {formula}"
    hint = f"To keep it uncertain, build on the original: `{mended}`."
    if name in model.params and model.scenario_lets.get(name) is let:
        hint += f" Or give it a distribution of its own here: `param {name} = {print_formula(let.formula)} ~ …`."
    if any(isinstance(line, s.For) and line.span == let.span for line in model.declarations.lines):
        hint = f"To keep it uncertain, vary a ratio: `for ratio in 0.5, 2`, and then `let {name} = {name} * ratio`."
    return warning("fixed-param", message, let.name.span, hint)


def _still_uncertain(model: CheckedModel, let: s.Let) -> str:
    """A formula with the let's value in the base case, which follows the draws and keeps them within their limits."""
    name, inputs = let.name.name, model.program.inputs
    if name not in model.params:
        return f"{name} * …"
    index = inputs.params[name][0]
    base, distribution = float(inputs.base.inputs[index][0]), inputs.inputs[index].distribution
    written, size = let.formula, s.Name(format_number(abs(base)))
    if base <= 0:
        return print_formula(s.Operation(("+", "+"), (let.name, size, written)))
    if distribution and distribution.name == "beta" and isinstance(written, s.Number) and written.value > base:
        return f"1 - (1 - {name}) * (1 - {print_formula(written)}) / (1 - {format_number(base)})"
    return f"{name} * {print_formula(s.Operation(('/',), (written, size)))}"


def _warn_of_same_totals(model: CheckedModel, groups: Sequence[StrategyGroup]) -> Iterator[Diagnostic]:
    """Warn of subgroups whose totals do not vary, although some params are drawn."""
    subgroups = [group for group in groups if not group.pooled]
    certain = [group for group in subgroups if _is_constant(group)]
    if not certain or certain[0].payoffs.shape[-1] < 2:
        return
    where = "" if len(certain) == len(subgroups) else f" in {join_names(str(group.subgroup) for group in certain)}"
    message = f"Every draw gives the same totals{where}, so the intervals and the shares of draws show no uncertainty."
    yield warning("same-totals", message, hint=_switch_hint(model))


def nothing_drawn_warning(model: CheckedModel) -> Diagnostic:
    """The warning for a PSA in which no draw reaches the results."""
    message = "No param that the results depend on has a distribution, so every draw gives the same totals."
    hint = _switch_hint(model) if uncertain_inputs(model.program.inputs) else "Give them one, as in `~ beta(30, 170)`."
    return warning("no-distribution", message, hint=hint)


def _warn_of_exact_times(model: CheckedModel) -> Iterator[Diagnostic]:
    """Warn of `age == 65` where the age at the start is drawn: it holds in the base case, and in no draw."""
    inputs = model.program.inputs
    families = {index: entry.distribution.family for index, entry in enumerate(inputs.inputs) if entry.distribution}
    continuous = sum(1 << index for index, family in families.items() if family.log_density)
    seen: set[Term] = set()
    for constraint in (each for each in model.program.constraints if each.term.inputs & continuous):
        for term in bottom_up([constraint.term], lambda part: part in seen or not part.flags & (STAGE | TUNNEL)):
            seen.add(term)
            if term.op in (Op.EQUAL, Op.NOT_EQUAL) and (read := _summed_inputs(term) & continuous):
                name = inputs.inputs[next(iter(bits(read)))].name
                message = f"This tests for an exact time that rests on `{name}`, whose draws fall between the cycles."
                hint = f"Test a span with `<=` and `<`, or use `round({name})`."
                yield warning("condition", message, constraint.span, hint)


def _summed_inputs(comparison: Term) -> int:
    """The bits of the inputs that reach it by arithmetic alone, with no rounding or table on the way."""
    arithmetic = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, fn.MOD)
    parts = bottom_up(comparison.args, lambda part: part.op not in arithmetic and not isinstance(part, InputTerm))
    return reduce(or_, (part.inputs for part in parts if isinstance(part, InputTerm)), 0)


def _is_constant(group: StrategyGroup) -> bool:
    return not (any(map(_varies, group.payoffs)) or any(map(_varies, group.outcomes)))


def _varies(draws: Array) -> bool:
    high = draws.max(axis=-1)
    return bool((high - draws.min(axis=-1) > TIE * np.abs(high)).any())


def _switch_hint(model: CheckedModel) -> str:
    if switches := _find_switches(model):
        names = join_names(switches, "or")
        return f"If {names} switches the distributions off, change it with `--set {switches[0]}=…`."
    return "Look for a switch, a `let` or a factor of 0 that keeps the drawn params out of the results."


def _find_switches(model: CheckedModel) -> list[str]:
    """The plain numbers and texts that decide between formulas of drawn params."""
    declarations, drawn = model.declarations, _drawn_at_top_level(model)
    plain = [let for let in _definitions(model) if isinstance(let.formula, s.Number | s.Text)]
    settings = {let.name.name: {let.name.name} for let in plain if not drawn.get(let.name.name)}
    settings = _with_lets([let for let in _definitions(model) if let.name.name not in settings], settings)
    switches: dict[str, None] = {}
    for _, part in declarations.subformulas:
        if isinstance(part, s.Call) and part.function.name in ("if", "choose") and part.arguments:
            tested = names_in(part.arguments[0])
            if tested.isdisjoint(CLOCK_NAMES) and any(drawn.get(name) for name in names_in(part) - tested):
                switches |= dict.fromkeys(sorted(switch for name in tested for switch in settings.get(name, ())))
    return list(switches)
