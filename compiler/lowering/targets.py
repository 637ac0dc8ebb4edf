"""Bind the `target` and `calibrate` lines."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sojourn.compiler.binding.scope import Context
from sojourn.compiler.declarations import Declarations
from sojourn.compiler.lowering.steps import TreeLowering
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Span, error
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import join_names, suggest, with_article
from sojourn.runtime.ir.constraints import Role
from sojourn.runtime.ir.likelihoods import LIKELIHOODS
from sojourn.runtime.ir.program import Measure, Target, TargetMeasure
from sojourn.runtime.ir.tables import Column, Table
from sojourn.runtime.ir.terms import DEPENDENCIES, PERSON, POPULATION, CellTerm, ColumnTerm, RowTerm, Term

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
            row = trees.bind_constraint("number", line.by, context, Role.TARGET_KEY, forbid=PERSON | POPULATION)
            # Outside the table there is no target, whatever the table does for look-ups.
            exact = trees.binder.lookups.exact_tables.setdefault(table, replace(table, clamp=False, interpolate=False))
            row = replace(row, term=terms.intern(RowTerm, (row.term,), exact))
            for column in (table.key_column, *table.columns):
                all_cells = terms.intern(ColumnTerm, (), column)
                cells[f"{table.name}.{column.name}"] = terms.intern(CellTerm, (all_cells, row.term), False)
        if line.where:
            where = trees.bind_constraint("number", line.where, Context(context.scope, cells), Role.TARGET_TIME)
            where = trees.forbid(where, PERSON | POPULATION)
        target_measures[number] = TargetMeasure(named[line.name.name], where, row)
    return target_measures


def bind_targets(trees: TreeLowering, contexts: Mapping[str | None, Context], top: Context) -> tuple[Target, ...]:
    """A target for each `target` line, or with `by` for each filled row of its column."""
    declarations, targets = trees.declarations, []
    measures = [line for line in declarations.file.walk() if isinstance(line, s.Measure)]
    for number, (line, owner) in enumerate(declarations.targets):
        subgroup = owner.name.name if isinstance(owner, s.Subgroup) else None
        strategy = owner.name.name if isinstance(owner, s.Strategy) else next(iter(declarations.strategies))
        context = contexts[subgroup] if subgroup else top
        context = trees.binder.enter(context, declarations.strategies[strategy].lines(s.Let))
        try:
            named = _find_measures(line, measures, declarations)
            family, n_or_sd = _read_likelihood(line.likelihood)
            for key, row, cells in _target_rows(trees, line):
                inner = Context(context.scope, cells)
                observed = trees.bind_constraint("number", line.value, inner, Role.TARGET, forbid=DEPENDENCIES)
                spread = trees.bind_constraint("number", n_or_sd, inner, Role.TARGET, forbid=DEPENDENCIES)
                identity = (line.span, number, line.name.name, key, row, strategy, subgroup)
                targets.append(Target(*identity, family, observed.term, spread.term, named[0].over is not None))
        except ModelError as fault:
            trees.binder.diagnostics.add(*fault.diagnostics)
    return tuple(targets)


def check_fitted_names(declarations: Declarations) -> Iterator[Diagnostic]:
    """An error for each name on a `calibrate` line that is not a param."""
    params = {name.name for param in declarations.params for name in param.names}
    for name in declarations.calibrated:
        if name.name not in params and name.name not in declarations.faulty_names:
            other = declarations.all_names.get(name.name.partition(".")[0])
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
    names = (part for part in line.value.walk() if isinstance(part, s.Name))
    named = next((name for name in names if name.name.partition(".")[0] in trees.declarations.tables), None)
    if named is None:
        hint = "Write `target prevalence = survey.mild by age ~ …`. For one value, write `where age == 50`."
        return error("target", "`by` needs a table's column as the target's value.", line.value.span, hint)
    found = trees.binder.lookups.find(named)
    if isinstance(found, tuple) and found[0].named:
        hint = "Put a target in each subgroup, and read its row there, as in `survey.mild[sex]`."
        return error("target", f"The keys of `{found[0].name}` are names, but `by` needs numbers.", named.span, hint)
    return found


def _target_rows(trees: TreeLowering, line: s.Target) -> Iterator[tuple[str | None, int | None, dict[str, Term]]]:
    """Each target's key and row, and that row's cells by their columns' names."""
    if line.by is None:
        if isinstance(line.value, s.Name) and line.value.name.partition(".")[0] in trees.declarations.tables:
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
    if np.isnan(observed.cells).all():
        hint = "Fill it in, or remove this line."
        raise _error("This column is empty, so it holds no target.", line.value.span, hint)
    for row in np.flatnonzero(~np.isnan(observed.cells)).tolist():
        cells = {}
        for column in table.columns:
            message = f"`{table.name}.{column.name}` is empty in the row `{table.keys[row]}`, which has a target."
            term = trees.binder.fault("empty-cell", message, line.span, "Fill the cell in.")
            cell = float(column.cells[row])
            cells[f"{table.name}.{column.name}"] = term if np.isnan(cell) else trees.terms.number(Fraction(repr(cell)))
        yield table.keys[row], row, cells | {table.name: cells[f"{table.name}.{table.columns[0].name}"]}
