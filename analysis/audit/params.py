"""Tests that move one param at a time: each must move a result, and none may break the model within its range."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, verdict
from sojourn.analysis.audit.utilities import Utilities
from sojourn.analysis.audit.variants import drafted
from sojourn.analysis.sensitivity.parameters import influential_params, parameter_ranges, run_parameter_sets
from sojourn.grammar.diagnostics import ModelError
from sojourn.grammar.wording import listing, plural
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.program import Program, decisions
from sojourn.runtime.methods.batches import vary
from sojourn.runtime.net_benefit import differences
from sojourn.runtime.passes.workload import workload

# As (factor, shift). Most params answer to the first. The rest are for limits, switches and values of 0.
_NUDGES = [(0.99, 0.0)]
_SHOVES = [(0.0, 0.0), (0.5, 0.0), (2.0, 0.0), (1.0, 0.01), (1.0, 1.0), (1.0, -1.0)]
_RAISED = (1.0, 0.001)  # for a switch, and for a probability that 1 would break


def check_every_param_matters(context: AuditContext) -> Finding:
    model, inputs = context.model, context.program.inputs
    names = [name for name in inputs.params if name not in model.request.replaced]
    if not names:
        return not_applicable("The model has no params to move.")
    read = influential_params(model)
    still = [] if context.simulated else _still(context, read, _NUDGES, {})
    still = _still(context, still, _SHOVES, {})
    # A price matters although its quantity is 0 in the base case, if that quantity can move.
    zeros = [index for index in range(len(inputs.inputs)) if inputs.base.inputs[index][0] == 0]
    for raised in _RAISED if zeros else ():
        still = _still(context, still, _SHOVES, dict.fromkeys(zeros, raised))
    idle = [name for name in names if name in still or name not in read]
    excused = _excused(context, idle, read)
    faults = []
    for name in (name for name in idle if name not in excused):
        entry, value = inputs.inputs[inputs.params[name][0]], inputs.base.inputs[inputs.params[name][0]][0]
        tried = "Its cells were moved" if "." in name else f"It was moved from {number(value)}"
        why = f"{tried} by up to 100%, and by 1." if name in read else "No formula that counts reads it."
        faults.append(Failure(f"`{name}` moves no result. {why}", entry.span))
    done = "are read by a formula that counts" if context.simulated else "move a result"
    figures = f"Of {plural(len(names), 'param')}, {len(names) - len(idle):,} {done}."
    if excused:
        figures += f" {listing(excused)} may count elsewhere: in a scenario, option, measure, target or distribution."
    return verdict(
        faults, "", "Use it or remove it. Look for a `let` that hides it, or a number typed in its place.", figures
    )


def _still(
    context: AuditContext, names: list[str], steps: Sequence[tuple[float, float]], held: Mapping[int, float]
) -> list[str]:
    """Those that no step moves a result for. A step that makes the model invalid has moved it."""
    if not names:
        return []
    program, base = context.program, context.evaluator.inputs
    moves = [
        {**held, **{index: float(base[index][0]) * factor + shift for index in program.inputs.params[name]}}
        for name in names
        for factor, shift in steps
    ]
    varied = vary(program, program.arms, [held, *moves], workload(program, program.arms, context.model.cycles).sets)
    if not varied.valid[0]:
        return names
    totals = varied.totals
    results = np.nan_to_num(np.concatenate([totals.payoffs.reshape(-1, len(moves) + 1), totals.wtps, totals.weights]))
    breaks = np.tile([factor != 0 for factor, _ in steps], len(names))  # 0 breaks even `x / x`
    moved = np.where(varied.valid[1:], differences(results[:, :1], results[:, 1:]).any(axis=0), breaks)
    return [name for name, own in zip(names, moved.reshape(len(names), -1), strict=True) if not own.any()]


def _excused(context: AuditContext, idle: list[str], read: list[str]) -> list[str]:
    """The params that count somewhere other than in the base case's totals."""
    model, inputs = context.model, context.program.inputs
    working = sum(1 << index for name in read if name not in idle for index in inputs.params[name])
    elsewhere = inputs.needed_by(_aside(context.program))
    for index, entry in enumerate(inputs.inputs):
        joint = inputs.joint_of.get(index)
        if working >> index & 1:
            spread = [*entry.terms[1:], *(joint.arguments if joint else ())]
            elsewhere |= inputs.needed_by(reduce(or_, (term.inputs for term in spread), 0))
    found = {name for name in idle if any(elsewhere >> index & 1 for index in inputs.params[name])}
    for scenarios in [(), *((name,) for name in model.declarations.scenarios)]:
        if set(idle) - found and (scenarios != model.request.scenarios or model.request.overrides):
            with suppress(ModelError):  # `sojourn check` reports a scenario that is broken
                other = drafted(model, model.declarations.file, scenarios=scenarios, overrides=())
                there = [name for name in influential_params(other) if name in idle and name not in found]
                own = AuditContext(other, context.roles, context.draws, context.people, context.seed, context.executor)
                found |= set(there) - set([] if own.simulated else _still(own, there, _SHOVES, {}))
    return [name for name in idle if name in found]


def _aside(program: Program) -> int:
    """The bits of the inputs that measures and targets read, or that an option which is not taken may."""
    constraints: list[Constraint | None] = []
    for arm in program.arms:
        optional = {option for options in decisions(arm.tree).values() for option in options}
        for index, step in enumerate(arm.tree):
            if index in optional or step.parent in optional:
                optional.add(index)
                constraints += step.constraints
                if step.run is not None:
                    chain = arm.runs[step.run].chain
                    constraints += [
                        *chain.settings,
                        *(constraint for state in chain.states for constraint in state.constraints),
                    ]
        for run in arm.runs:
            constraints += [
                constraint for measure in run.chain.measures for constraint in (measure.amount, measure.over)
            ]
            constraints += [
                constraint
                for target_measure in run.chain.target_measures.values()
                for constraint in target_measure.constraints
            ]
    terms = [constraint.term for constraint in constraints if constraint]
    terms += [term for target in program.targets for term in (target.observed, target.spread)]
    return reduce(or_, (term.inputs for term in terms), 0)


def check_extremes(context: AuditContext) -> Finding:
    if context.simulated:
        return not_applicable("The model must be simulated. `supports` tries its params' draws instead.")
    fitted = {name.name for name in context.model.declarations.fitted}
    parameters = [parameter for parameter in parameter_ranges(context.model) if parameter.name not in fitted]
    if not parameters:
        return not_applicable(
            f"No param that the results depend on has a range{', other than a prior' * bool(fitted)}."
        )
    runs = run_parameter_sets(
        context.model, context.program.arms, [[(k, end)] for k in parameters for end in (k.low, k.high)]
    )
    figures = f"{runs.valid.sum():,} of {len(runs.valid):,} runs are valid, each with one param at an end of its range."
    faults = [Failure(warning.message, warning.span) for warning in runs.warnings]
    utilities, inputs = Utilities(context), context.program.inputs
    for parameter in (parameter for parameter in parameters if any(map(utilities.reads, parameter.cells))):
        for side, (word, end) in enumerate((("low", parameter.low), ("high", parameter.high))):
            moves = {index: inputs.range(index)[side] if parameter.is_column else end for index in parameter.cells}
            if excess := utilities.excess(moves):
                at = f"its {word} end" if parameter.is_column else number(end)
                faults.append(
                    Failure(f"With `{parameter.name}` at {at}, {excess}.", inputs.inputs[next(iter(moves))].span)
                )
    return verdict(faults, "", "Narrow the range, or let `#` take the rest of the probability.", figures)
