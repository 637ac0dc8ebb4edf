"""Find the targets that cannot be fitted, or that would not mean what the modeller thinks."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.data.numerals import is_number
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, describe_line, error, warning
from sojourn.grammar.wording import format_number, join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.chains import Chain, TargetMeasure
from sojourn.runtime.ir.constraints import TOLERANCE
from sojourn.runtime.ir.likelihoods import LIKELIHOODS
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Target
from sojourn.runtime.ir.terms import CountTerm, PaidTerm, RowTerm, bottom_up
from sojourn.runtime.methods.calibration.fit import Fit

_MAX_EVENTS_PER_YEAR = 3
_OBSERVED_KINDS = {"binomial": "a proportion, from 0 to 1", "poisson": "a rate, from 0 up"}


def check_targets(fit: Fit, model: CheckedModel) -> Iterator[Diagnostic]:
    """Every error and warning about the `target` lines, found at the base values."""
    targets, lines = fit.program.targets, model.declarations.targets
    pooled = dict(zip(targets, fit.predict(fit.program.inputs.base).cycles[:, 0].astype(int).tolist(), strict=True))
    for number, (line, owner) in enumerate(lines):
        rows = [target for target in targets if target.statement_index == number]
        yield from _check_values(fit, rows, model)
        yield from _check_times(fit, rows, [pooled[target] for target in rows], model)
        yield from _check_rows(fit, rows, model)
        yield from _check_size(fit, rows[0])
        if isinstance(line.where, s.Number):
            hint = f"For one stage, write `where _stage == {line.where.span.text}`."
            yield warning("target", "A number is no condition: this does not pick a time.", line.where.span, hint)
        if twin := next((other for other, home in lines[:number] if other == line and home is owner), None):
            message = f"This repeats the target of {describe_line(twin.span, line.span)}, so its evidence counts twice."
            yield warning("target", message, line.span, "Remove one, unless they are two studies.")


def _readings(fit: Fit, target: Target) -> list[tuple[Chain, TargetMeasure]]:
    """How the target's line reads each chain that people enter in its arms."""
    chains = [run.chain for arm in fit.arms if target.applies_to(arm) for run in arm.runs if run.reachable]
    index = target.statement_index
    return [(chain, chain.target_measures[index]) for chain in chains if index in chain.target_measures]


def _check_values(fit: Fit, targets: Sequence[Target], model: CheckedModel) -> Iterator[Diagnostic]:
    inputs, first = fit.program.inputs, targets[0]
    likelihood, line = LIKELIHOODS[first.likelihood], model.declarations.targets[first.statement_index][0]
    data = [target.observed for target in targets]
    if likelihood.spread == "n":
        data += [target.spread for target in targets]
    for _, reading in _readings(fit, first):
        data += [constraint.term for constraint in (reading.where, reading.row) if constraint]
    if moving := [i for i in fit.prior.fitted if any(inputs.find_dependencies(term.inputs) >> i & 1 for term in data)]:
        param = inputs.inputs[moving[0]].param
        message = f"What was observed, when, and in how many cannot depend on the fitted `{param}`."
        yield error("target", message, first.span, "Put that param into the measure instead.")
    sized = line.likelihood.arguments[0]
    table = model.declarations.tables.get(sized.root) if isinstance(sized, s.Name) else None
    if likelihood.spread == "n" and table and table.per and isinstance(table.per, s.Number):
        message = f"`per` divides every column of `{table.name.name}`, this number of people too."
        yield error("target", message, sized.span, f"Write `n={sized.span.text} * {table.per.spelling}`.")
        return
    for target in targets:
        observed, spread = inputs.base.scalar(target.observed), inputs.base.scalar(target.spread)
        row = f" in the row `{target.key}`" if target.key else ""
        if not (np.isfinite(observed) and likelihood.limits[0] <= observed <= likelihood.limits[1]):
            kind = _OBSERVED_KINDS.get(target.likelihood, "a number")
            hint = "For percentages, write `%`, or `per 100` after the table's name. For a count, divide it by `n`."
            yield error("target", f"This is {format_number(observed)}{row}, but must be {kind}.", line.value.span, hint)
            return
        if target.likelihood == "poisson" and observed > _MAX_EVENTS_PER_YEAR:
            message = f"This is {format_number(observed)} events for each person in a year{row}."
            hint = "For a rate per 100,000, divide it by that, or write `per 100_000` after the table's name."
            yield warning("target", message, line.value.span, f"{hint} The measure is per person too.")
            return
        if not 0 < spread < np.inf:
            message = f"`{likelihood.spread}` is {format_number(spread)}{row}, but must be above 0."
            yield error("target", message, sized.span, "Correct it, or leave that target out.")
            return


def _check_times(fit: Fit, targets: Sequence[Target], cycles: list[int], model: CheckedModel) -> Iterator[Diagnostic]:
    first, subgroups, base = targets[0], fit.program.subgroups, fit.program.inputs.base
    readings, pooling = _readings(fit, first), first.subgroup is None and len(subgroups) > 1
    if pooling and not all(subgroup.weight for subgroup in subgroups):
        hint = "Move it into the subgroup that it is for, or give every subgroup a `weight`."
        yield error("target", "This target is for all subgroups together, but they have no weights.", first.span, hint)
    elif not any(arm.runs for arm in fit.program.arms):
        hint = "End the tree's branches in absorbing states, with `horizon 1 cycle`, and count the people in those."
        yield error("target", "A target reads a chain's measure, and this model is only a tree.", first.span, hint)
    elif not readings:
        message = f"Nobody in the strategy `{first.strategy}` enters a chain that has the measure `{first.measure}`."
        yield error("target", message, first.span, "Move the target into the strategy that it is for.")
    elif missed := [target.key for target, count in zip(targets, cycles, strict=True) if not count]:
        last = max(model.cycles.get(run, 0) for arm in fit.arms if first.applies_to(arm) for run in arm.runs)
        subject, ways = "this target", []
        if missed[0]:
            subject = f"the {'rows' if len(missed) > 1 else 'row'} {join_names(filter(None, missed))} of this target"
            ways = ["correct the key", "empty those cells"]
        message = f"No cycle reaches {subject}. Measures are taken at the stages 0 to {max(last - 1, 0):,}."
        has_condition = any(reading.where for _, reading in readings)
        if len(keys := _key_values(fit, first, model)):
            there = "Where its condition holds" if has_condition else "There"
            message += f" {there}, its key goes from {format_number(keys[0])} to {format_number(keys[-1])}."
        if has_condition:
            ways.append("correct its condition: a stage may not fall on that very time")
        hint = ", or ".join(["Lengthen the horizon", *ways]) + "."
        yield error("target", message, first.span, hint)
    elif not first.is_ratio and first.likelihood != "normal" and max(cycles) > (len(subgroups) if pooling else 1):
        most = max(cycles)
        message = f"`{first.measure}` has no `over`, so its values in {most:,} cycles are added up for this target."
        hint = "For a prevalence or a rate, write the measure as `A over B`."
        if not any(isinstance(reading.measure.amount.term, PaidTerm) for _, reading in readings):  # events do add up
            yield warning("target", message, first.span, hint)
    if first.likelihood == "poisson":
        for chain, reading in readings:
            amount, over = reading.measure.amount, reading.measure.over
            per_cycle = over and isinstance(over.term, CountTerm) and isinstance(amount.term, PaidTerm)
            if over and per_cycle and base.scalar(chain.cycle_length.term) != 1:
                message = f"This target is a rate per person-year, but `{first.measure}` is one per cycle."
                hint = f"Write the measure with `over {over.span.text} * _cycle_length`."
                yield warning("target", message, first.span, hint)
                return


def _check_size(fit: Fit, target: Target) -> Iterator[Diagnostic]:
    """A proportion or a rate is per person, and a bare payoff or head count is of the whole cohort."""
    base = fit.program.inputs.base
    amounts = [reading.measure.amount.term for _, reading in _readings(fit, target)]
    parts = bottom_up(amounts)
    bare = amounts and all(isinstance(term, PaidTerm | CountTerm) or term.op in (Op.ADD, Op.SUBTRACT) for term in parts)
    if target.is_ratio or target.likelihood == "normal" or not bare:
        return
    weights = {group.name: base.scalar(group.weight.term) for group in fit.program.subgroups if group.weight}
    weights = weights if target.subgroup is None else {}
    people = sum(base.scalar(a.cohort.term) * weights.get(a.subgroup, 1) for a in fit.arms if target.applies_to(a))
    if abs(people - 1) > TOLERANCE:
        message = f"`{target.measure}` counts among {people:,.10g} people, but this target is for one person."
        hint = f"Divide the measure by {people:_.10g}, or write it as `A over B`."
        yield warning("target", message, target.span, hint)


def _key_values(fit: Fit, target: Target, model: CheckedModel) -> Array:
    """The values that the target's `by` takes in the cycles that its `where` allows."""
    by_run = [np.zeros(0)]
    for run in (run for arm in fit.arms if target.applies_to(arm) for run in arm.runs if run in model.cycles):
        reading, cycles = run.chain.target_measures.get(target.statement_index), max(model.cycles[run], 1)
        if reading and reading.row:
            at = fit.program.inputs.base.at_stages(range(cycles))
            main = reading.row.term.table.main_key if isinstance(reading.row.term, RowTerm) else 0
            keys = np.broadcast_to(at(reading.row.term.args[main]).reshape(-1), cycles)
            if reading.where:
                keys = keys[np.broadcast_to(at(reading.where.term).reshape(-1) != 0, cycles)]
            by_run.append(keys)
    return np.unique(np.concatenate(by_run).round(9))


def _check_rows(fit: Fit, targets: Sequence[Target], model: CheckedModel) -> Iterator[Diagnostic]:
    keys, line = _key_values(fit, targets[0], model), model.declarations.targets[targets[0].statement_index][0]
    rows = [reading.row.term for _, reading in _readings(fit, targets[0]) if reading.row]
    tables = [row.table for row in rows if isinstance(row, RowTerm)]
    if len(keys) < 2 or not tables or not line.by:
        return
    by = line.by.items[tables[0].main_key] if isinstance(line.by, s.List) else line.by
    step, name = np.diff(keys).max() + 1e-6, by.span.text
    for target in targets:
        start, end = tables[0].starts[target.row], tables[0].ends[target.row]
        inside = keys[(keys >= start - 1e-9) & (keys < end - 1e-9)]
        if not len(inside):
            continue
        written = tables[0].key_columns[tables[0].main_key].texts[target.row or 0]
        span = f"`{name}` from {format_number(inside[0])} to {format_number(inside[-1])}"
        if is_number(written) and len(inside) > 1:
            message = f"The row `{target.key}` is compared with the average over {span}, not with that one time."
            key = f"{tables[0].name}.{tables[0].key_column.name}"
            hint = f"For values at points in time, write `where {name} == {key}`. "
            yield warning("target", message, target.span, hint + "For averages, write the keys as bands: `40-44`.")
            return
        short = inside[0] - start > step - 2e-6 or step < end - inside[-1] < np.inf
        if short and not is_number(written) and not line.where:
            message = f"The model covers only a part of the row `{target.key}`: {span}."
            hint = "Follow the cohort through the whole band, or empty that cell."
            yield warning("target", message, target.span, hint)
