"""Tests that move one param at a time: each must move a result, and none may break the model within its range."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import cycle
from operator import or_

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, verdict
from sojourn.analysis.audit.utilities import Utilities
from sojourn.analysis.sensitivity.parameters import (
    describe_followers,
    influential_params,
    parameter_ranges,
    run_parameter_sets,
)
from sojourn.analysis.sensitivity.partners import follow_moves
from sojourn.analysis.sensitivity.spare import find_spare_names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_scenarios
from sojourn.compiler.families import sample_members
from sojourn.grammar.diagnostics import ModelError
from sojourn.grammar.wording import join_names, plural
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.numerics import differences
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.trees import find_decisions
from sojourn.runtime.methods.batches import run_variations
from sojourn.runtime.passes.workload import estimate_workload

_Changes = Sequence[tuple[float, float]]  # as (factor, shift)
# The small change moves a result for most params. The rest are for limits, switches and zeros.
_SMALL_CHANGES = [(0.99, 0.0)]
_LARGE_CHANGES = [(0.0, 0.0), (0.5, 0.0), (2.0, 0.0), (1.0, 0.01), (1.0, 1.0), (1.0, -1.0)]
_NONZERO_VALUES = (1.0, 0.001)  # for a switch, and for a probability that 1 would break


def check_every_param_matters(context: AuditContext) -> Finding:
    """Changing any param changes a result, in the base case or else somewhere that it could count."""
    model, inputs = context.model, context.program.inputs
    names = [name for name in inputs.params if name not in model.request.replaced]
    if not names:
        return not_applicable("The model has no params to move.")
    read = influential_params(model)
    inert = _find_inert(model, read, _SMALL_CHANGES)
    # A price matters although its quantity is 0 in the base case, if that quantity can move.
    zeros = [index for index in range(len(inputs.inputs)) if inputs.base.inputs[index][0] == 0]
    without_zeros = [dict.fromkeys(zeros, nonzero) for nonzero in _NONZERO_VALUES if zeros]
    inert = _find_inert(model, inert, _LARGE_CHANGES, without_zeros)
    moving = set(read) - set(inert)
    unused = [name for name in names if name not in moving]
    elsewhere = _find_used_elsewhere(model, unused, read)
    unnamed = find_spare_names(model)  # a param that a `let` hides is named, and so a failure
    spare = [name for name in unused if name.partition(".")[0] in unnamed]
    failures = []
    for name in (name for name in unused if name not in elsewhere and name not in spare):
        entry, value = inputs.inputs[inputs.params[name][0]], inputs.base.inputs[inputs.params[name][0]][0]
        tried = "Its cells were moved" if "." in name else f"It was moved from {number(value)}"
        why = f"{tried} by up to 100%, and by 1." if name in read else "No formula that counts reads it."
        failures.append(Failure(f"`{name}` moves no result. {why}", entry.span))
    done = "are read by a formula that counts" if context.simulated else "move a result"
    figures = f"Of {plural(len(names), 'param')}, {len(names) - len(unused):,} {done}."
    if elsewhere:
        places = "a scenario, option, measure, target or distribution"
        figures += f" {join_names(elsewhere)} may count elsewhere: in {places}."
    if spare:
        figures += f" No formula names {join_names(spare)}, outside a used file that may serve other models too."
    hint = "Use it or remove it. Look for a `let` that hides it, or a number typed in its place."
    return verdict(failures, "", hint, figures)


def _find_inert(
    model: CheckedModel, names: list[str], changes: _Changes, other_starts: Sequence[Mapping[int, float]] = ()
) -> list[str]:
    """The params for which no change moves a result. Making the model invalid counts.

    The changes start from the base case, and from each of `other_starts` that is valid. Those move a few inputs.
    """
    if not names or model.cohort_base_case is None:  # a simulated model's params are not tried
        return []
    program, base = model.program, model.program.inputs.base.inputs
    moves = [
        {index: float(base[index][0]) * factor + shift for index in program.inputs.params[name]}
        for name in names
        for factor, shift in changes
    ]
    starts: list[Mapping[int, float]] = [{}, *other_starts]
    sets = [{**start, **move} for start in starts for move in ({}, *moves)]
    size = estimate_workload(program, program.arms, model.cycles).batch_size
    varied = run_variations(program, program.arms, sets, size, with_examples=False)
    totals = varied.totals
    results = np.nan_to_num(np.concatenate([totals.accounts.reshape(-1, len(sets)), totals.wtps, totals.weights]))
    results, valid = results.reshape(len(results), len(starts), -1), varied.valid.reshape(len(starts), -1)
    breaks = np.tile([factor != 0 for factor, _ in changes], len(names))  # 0 breaks even `x / x`
    moved = np.where(valid[:, 1:], differences(results[:, :, :1], results[:, :, 1:]).any(axis=0), breaks)
    by_name = moved[valid[:, 0]].reshape(-1, len(names), len(changes))
    return [name for place, name in enumerate(names) if not by_name[:, place].any()]


def _find_used_elsewhere(model: CheckedModel, unused: list[str], read: list[str]) -> list[str]:
    """The params that count somewhere other than in the base case's totals."""
    inputs = model.program.inputs
    working = sum(1 << index for name in set(read) - set(unused) for index in inputs.params[name])
    elsewhere = inputs.needed_by(_inputs_read_elsewhere(model.program))
    for index, entry in enumerate(inputs.inputs):
        joint = inputs.joint_by_input.get(index)
        if working >> index & 1:
            spread = [*entry.terms[1:], *(joint.arguments if joint else ())]
            elsewhere |= inputs.needed_by(reduce(or_, (term.inputs for term in spread), 0))
    used = {name for name in unused if any(elsewhere >> index & 1 for index in inputs.params[name])}
    others = _under_other_scenarios(model)
    while len(used) < len(unused) and (other := next(others, None)):
        wanted = set(unused) - used
        read_there = [name for name in influential_params(other) if name in wanted]
        with suppress(ModelError):
            used |= set(read_there) - set(_find_inert(other, read_there, _LARGE_CHANGES))
    return [name for name in unused if name in used]


def _under_other_scenarios(model: CheckedModel) -> Iterator[CheckedModel]:
    """The model without `--set`, under no scenario and under each. `sojourn check` reports one that is broken."""
    request = model.request
    runs = [(), *((name,) for name in sample_members(model.declarations.scenarios))]
    runs = [run for run in runs if run != request.scenarios or request.overrides]
    with suppress(ModelError):
        reports = check_scenarios(replace(request, draft=model.declarations.file, overrides=()), runs)
        yield from (report.model for report in reports if report.model)


def _inputs_read_elsewhere(program: Program) -> int:
    """The bits of the inputs that measures, outcomes and targets read, or that an option which is not taken may."""
    constraints: list[Constraint | None] = []
    for arm in program.arms:
        optional = {option for options in find_decisions(arm.tree).values() for option in options}
        for index, step in enumerate(arm.tree):
            if index in optional or step.parent in optional:
                optional.add(index)
                constraints += step.constraints
                if step.run is not None:
                    chain = arm.runs[step.run].chain
                    constraints += chain.settings
                    constraints += [constraint for state in chain.states for constraint in state.constraints]
        for run in arm.runs:
            for measure in run.chain.measures:
                constraints += [measure.amount, measure.over]
            for target_measure in run.chain.target_measures.values():
                constraints += target_measure.constraints
    terms = [constraint.term for constraint in constraints if constraint]
    terms += [term for target in program.targets for term in (target.observed, target.spread)]
    terms += [term for outcome in program.outcomes for term in outcome.distinct_terms]
    return reduce(or_, (term.inputs for term in terms), 0)


def check_extremes(context: AuditContext) -> Finding:
    """The model is valid, and no utility passes 1, with each param at either end of its range."""
    if context.simulated:
        return not_applicable("The model must be simulated. `supports` tries its params' draws instead.")
    fitted = {name.name for name in context.model.declarations.calibrated}
    parameters = [parameter for parameter in parameter_ranges(context.model) if parameter.name not in fitted]
    if not parameters:
        except_priors = ", other than a prior" if fitted else ""
        return not_applicable(f"No param that the results depend on has a range{except_priors}.")
    sets = [[(parameter, end)] for parameter in parameters for end in (parameter.low, parameter.high)]
    runs = run_parameter_sets(context.model, context.program.arms, sets)
    figures = f"{runs.valid.sum():,} of {len(runs.valid):,} runs are valid, each with one param at an end of its range."
    failures = [Failure(warning.message, warning.span) for warning in runs.warnings]
    utilities, inputs = Utilities(context), context.program.inputs
    for [(parameter, end)], word in zip(sets, cycle(("low", "high"))):
        moves = parameter.moves(end)
        moves |= follow_moves(context.model, moves)
        if any(map(utilities.reads, moves)) and (excess := utilities.excess(moves)):
            at = f"its {word} end" if parameter.is_column else number(end)
            at += describe_followers(context.model, [(parameter, end)])
            span = inputs.inputs[next(iter(moves))].span
            failures.append(Failure(f"With `{parameter.name}` at {at}, {excess}.", span))
    return verdict(failures, "", "Narrow the range, or let `#` take the rest of the probability.", figures)
