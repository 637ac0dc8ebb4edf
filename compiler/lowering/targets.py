"""Bind the `target` and `calibrate` lines."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from sojourn.compiler.binding.scope import Context
from sojourn.compiler.data.table_numbers import WITHHELD_HINT
from sojourn.compiler.declarations import Declarations
from sojourn.compiler.lowering.steps import TreeLowering
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Span, error
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import join_names, plural, suggest, with_article
from sojourn.runtime.ir.chains import Measure, TargetMeasure
from sojourn.runtime.ir.constraints import Role
from sojourn.runtime.ir.likelihoods import LIKELIHOODS
from sojourn.runtime.ir.program import Target
from sojourn.runtime.ir.tables import Column, KeyColumn, Table
from sojourn.runtime.ir.terms import (
    DEPENDENCIES,
    PERSON,
    POPULATION,
    CellTerm,
    ColumnTerm,
    NumberTerm,
    RowTerm,
    Term,
    TextTerm,
)

_EXAMPLE = "Write `~ binomial(n=3000)`, `~ poisson(n=200_000)` or `~ normal(sd=0.01)`."


def bind_target_measures(
    trees: TreeLowering, measures: Sequence[Measure], context: Context
) -> dict[int, TargetMeasure]:
    """How each target's line reads a chain that has its measure. `age` is read there, as the arrival defines it."""
    target_measures, named = {}, {measure.name: measure for measure in measures}
    for number, (line, _) in enumerate(trees.declarations.targets):
        if line.name.name not in named:
            continue
        where, row, cells, terms = None, None, {}, trees.terms
        if line.by and isinstance(found := _find_column(trees, line), tuple):
            table = found[0]
            by = _list_keys(line.by)
            if len(by) != len(table.key_columns):
                continue  # `_target_rows` reports it
            forbid = PERSON | POPULATION
            row = trees.bind_constraint("number", by[table.main_key], context, Role.TARGET_KEY, forbid=forbid)
            keys = [
                row.term if place == table.main_key else _bind_key(trees, formula, key, context)
                for place, (formula, key) in enumerate(zip(by, table.key_columns, strict=True))
            ]
            # Outside the table there is no target, whatever the table does for look-ups.
            exact = trees.binder.lookups.exact_tables.setdefault(table, replace(table, clamp=False, interpolate=False))
            row = replace(row, term=terms.intern(RowTerm, tuple(keys), exact))
            for column in (*(key.column for key in table.key_columns if not key.named), *table.columns):
                all_cells = terms.intern(ColumnTerm, (), column)
                cells[f"{table.name}.{column.name}"] = terms.intern(CellTerm, (all_cells, row.term), False)
        if line.where:
            where = trees.bind_constraint("number", line.where, Context(context.scope, cells), Role.TARGET_TIME)
            where = trees.forbid(where, PERSON | POPULATION)
        target_measures[number] = TargetMeasure(named[line.name.name], where, row)
    return target_measures


def _list_keys(by: s.Formula) -> Sequence[s.Formula]:
    return by.items if isinstance(by, s.List) else (by,)


def _bind_key(trees: TreeLowering, formula: s.Formula, key: KeyColumn, context: Context) -> Term:
    """One of the further keys after `by`, for a table that has several."""
    if not key.named:
        return trees.bind_constraint("number", formula, context, Role.TARGET_KEY, forbid=PERSON | POPULATION).term
    term = trees.binder.bind(formula, context)
    if not isinstance(term, TextTerm):
        message = f"The key `{key.column.name}` holds names, so this must be one text for everyone in the chain."
        hint = f'Write one such as `"{key.texts[0]}"`, or a let that each subgroup defines.'
        trees.binder.diagnostics.error("target", message, formula.span, hint)
    return term


def bind_targets(trees: TreeLowering, contexts: Mapping[str | None, Context], top: Context) -> tuple[Target, ...]:
    """A target for each `target` line, or with `by` for each filled row of its column."""
    declarations, targets = trees.declarations, []
    measures = [line for line in declarations.lines if isinstance(line, s.Measure)]
    for number, (line, owner) in enumerate(declarations.targets):
        subgroup = owner.name.name if isinstance(owner, s.Subgroup) else None
        strategy = owner.name.name if isinstance(owner, s.Strategy) else next(iter(declarations.strategies))
        context = contexts[subgroup] if subgroup else top
        context = trees.binder.enter(context, declarations.strategies[strategy].lines(s.Let))
        try:
            named = _find_measures(line, measures, declarations)
            likelihood, n_or_sd = _read_likelihood(line.likelihood)
            # A target of the top level pools the subgroups, which may each have their own value of a key.
            scopes = (
                [context]
                if subgroup or not declarations.subgroups
                else [
                    trees.binder.enter(contexts[name], declarations.strategies[strategy].lines(s.Let))
                    for name in declarations.subgroups
                ]
            )
            for table, row, cells in _target_rows(trees, line, scopes):
                inner = Context(context.scope, cells)
                observed = trees.bind_constraint("number", line.value, inner, Role.TARGET, forbid=DEPENDENCIES)
                spread = trees.bind_constraint("number", n_or_sd, inner, Role.TARGET, forbid=DEPENDENCIES)
                key, key_parts = _describe_row(table, row)
                identity = (line.span, number, line.name.name, key, row, strategy, subgroup)
                is_ratio = named[0].over is not None
                targets.append(Target(*identity, likelihood, observed.term, spread.term, is_ratio, *key_parts))
        except ModelError as fault:
            trees.binder.diagnostics.add(*fault.diagnostics)
    return tuple(targets)


def _describe_row(table: Table | None, row: int | None) -> tuple[str | None, tuple[str, str]]:
    """A row's whole key, and apart from each other, those of its keys that are numbers and those that are names."""
    if table is None or row is None:
        return None, ("", "")
    numbers = ", ".join(key.texts[row] for key in table.key_columns if not key.named)
    names = ", ".join(key.texts[row] for key in table.key_columns if key.named)
    return table.keys[row], (numbers, names)


def check_fitted_names(declarations: Declarations) -> Iterator[Diagnostic]:
    """An error for each name on a `calibrate` line that is not a param."""
    params = {name.name for param in declarations.params for name in param.names}
    for name in declarations.calibrated:
        if name.name not in params and name.name not in declarations.faulty_names:
            other = declarations.all_names.get(name.root)
            declare = f"Declare it with its prior: `param {name.name} ~ uniform(0, 1)`."
            message = f"`{name.name}` is not a param, so it cannot be fitted."
            yield error("calibrate", message, name.span, declare if other else suggest(name.name, params, declare))


def _error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("target", message, span, hint))


def _find_measures(line: s.Target, measures: Sequence[s.Measure], declarations: Declarations) -> list[s.Measure]:
    """The measures that a target names: several chains may each have one."""
    name = line.name.name
    named = [measure for measure in measures if measure.name.name == name]
    if name in declarations.faulty_names:
        raise ModelError()
    if not named:
        other = declarations.all_names.get(name)
        declare = "Declare one, as in `measure observed = {} over count(Alive)`, and name that."
        if other:
            hint = declare.format(f"count({name})" if isinstance(other, s.State | s.Group) else name)
            if isinstance(other, s.Outcome):  # which no measure can read
                hint = declare.format("count(Sick)")
            raise _error(
                f"`{name}` is {with_article(noun(other))}, and a target needs a measure.", line.name.span, hint
            )
        hint = suggest(name, [measure.name.name for measure in measures], declare.format("count(Sick)"))
        raise _error(f"There is no measure `{name}`.", line.name.span, hint)
    if len({measure.over is None for measure in named}) > 1:
        hint = "Write `over` in all of them, or in none."
        raise _error(f"The chains' measures named `{name}` cannot be pooled.", line.name.span, hint)
    return named


def _read_likelihood(call: s.Call) -> tuple[str, s.Formula]:
    """The likelihood's name, and the formula of its `n` or `sd`."""
    name = call.function.name
    if name not in LIKELIHOODS:
        message = f"A target cannot have the likelihood `{name}`: choose {join_names(LIKELIHOODS, 'or')}."
        raise _error(message, call.function.span, _EXAMPLE)
    spread = LIKELIHOODS[name].spread
    if len(call.arguments) != 1 or [keyword.name for keyword in call.keywords] not in ([spread], []):
        raise _error(f"`{name}` takes its `{spread}` alone, which says how sure the value is.", call.span, _EXAMPLE)
    return name, call.arguments[0]


def _find_column(trees: TreeLowering, line: s.Target) -> tuple[Table, Column] | Diagnostic | None:
    """The first column that the value names. Its table gives the rows."""
    names = s.find_names([line.value])
    named = next((name for name in names if name.root in trees.declarations.tables), None)
    if named is None:
        hint = "Write `target prevalence = survey.mild by age ~ …`. For one value, write `where age == 50`."
        return error("target", "`by` needs a table's column as the target's value.", line.value.span, hint)
    found = trees.binder.lookups.find(named)
    if isinstance(found, tuple) and found[0].named:
        hint = "Put a target in each subgroup, and read its row there, as in `survey.mild[sex]`."
        return error("target", f"The keys of `{found[0].name}` are names, but `by` needs numbers.", named.span, hint)
    if isinstance(found, tuple) and trees.binder.lookups.loaded[found[0].name].formulas:
        hint = f"Write numbers in the table, and the formula on this line, as in `{named.name} * coverage`."
        return error("target", f"`by` needs observed numbers, but `{found[0].name}` has formulas.", named.span, hint)
    return found


def _select_rows(trees: TreeLowering, by: s.Formula, table: Table, scopes: Sequence[Context]) -> Any:
    """Which rows have targets: of a table with several keys, those that the constants after `by` pick."""
    formulas, picked = _list_keys(by), np.ones(len(table.keys), bool)
    if len(formulas) != len(table.key_columns):
        names = [key.column.name for key in table.key_columns]
        example = ", ".join(re.sub(r"\W+", "_", name.lower()).strip("_") for name in names)
        hint = f"Give a formula for each, in that order, as in `by {example}`." if names[1:] else "Give one value."
        raise _error(f"`{table.name}` has {plural(len(names), 'key')}: {join_names(names)}.", by.span, hint)
    for place, (formula, key) in enumerate(zip(formulas, table.key_columns, strict=True)):
        terms = [] if place == table.main_key else [trees.binder.bind(formula, scope) for scope in scopes]
        constants = [term for term in terms if isinstance(term, TextTerm if key.named else NumberTerm)]
        if not terms or len(constants) < len(terms):
            continue
        values = np.array(
            [[trees.terms.code(c.string) if isinstance(c, TextTerm) else float(c.value)] for c in constants]
        )
        picked &= ((key.starts == values) | ((key.starts <= values) & (values < key.ends))).any(axis=0)
        if not picked.any():
            hint = f"The key `{key.column.name}` has {join_names(dict.fromkeys(key.texts))}."
            raise _error(f"No row of `{table.name}` has this key, so it holds no target.", formula.span, hint)
    return picked


def _target_rows(
    trees: TreeLowering, line: s.Target, scopes: Sequence[Context]
) -> Iterator[tuple[Table | None, int | None, dict[str, Term]]]:
    """Each target's table and row, and that row's cells by their columns' names."""
    if line.by is None:
        if isinstance(line.value, s.Name) and line.value.root in trees.declarations.tables:
            hint = "Add what its keys stand for, as in `by age` or `by _time`."
            raise _error("A column needs `by`, to say which cycles each row is for.", line.value.span, hint)
        for part in line.value.walk():
            if isinstance(part, s.Lookup) and any(getattr(key, "name", "") in ("_stage", "_time") for key in part.keys):
                hint = f"For a target in each row, write `{part.table.name} by {part.keys[0].span.text}`."
                raise _error("What was observed cannot change with the stage.", part.span, hint)
        yield None, None, {}
        return
    found = _find_column(trees, line)
    if not isinstance(found, tuple):
        raise ModelError(found) if found else ModelError()
    table, observed = found
    trees.binder.bindings.read.add(trees.declarations.tables[table.name].name.span)
    picked = _select_rows(trees, line.by, table, scopes)
    for row, (reason, hint) in observed.faults.items():
        if picked[row] and hint != WITHHELD_HINT:
            raise _error(f"The row `{table.keys[row]}` should hold a target, but {reason}.", line.value.span, hint)
    picked &= ~np.isnan(observed.cells)
    if not picked.any():
        hint = "Fill it in, or remove this line."
        raise _error("This column is empty, so it holds no target.", line.value.span, hint)
    for row in np.flatnonzero(picked).tolist():
        cells = {}
        for column in table.columns:
            message = f"`{table.name}.{column.name}` is empty in the row `{table.keys[row]}`, which has a target."
            term = trees.binder.fault("empty-cell", message, line.span, "Fill the cell in.")
            cell = float(column.cells[row])
            cells[f"{table.name}.{column.name}"] = term if np.isnan(cell) else trees.terms.number(Fraction(repr(cell)))
        yield table, row, cells | {table.name: cells[f"{table.name}.{table.columns[0].name}"]}
