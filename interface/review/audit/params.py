"""Tests that move one param at a time: each must move a result, and none may break the model within its range."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_

import numpy as np

from sojourn.grammar.diagnostics import ModelError, listing, plural
from sojourn.results.sensitivity.knobs import moving_params, ranged_knobs, run_sets
from sojourn.review.audit.findings import Fault, Finding, not_applicable, number, verdict
from sojourn.review.audit.subject import Subject
from sojourn.review.audit.utilities import Utilities
from sojourn.review.audit.variants import drafted
from sojourn.runtime.analysis.batches import vary
from sojourn.runtime.economics import differences
from sojourn.runtime.engine import decisions
from sojourn.runtime.parallel.workload import workload
from sojourn.runtime.program import Check, Program

# As (factor, shift). Most params answer to the first. The rest are for limits, switches and values of 0.
_NUDGES = [(0.99, 0.0)]
_SHOVES = [(0.0, 0.0), (0.5, 0.0), (2.0, 0.0), (1.0, 0.01), (1.0, 1.0), (1.0, -1.0)]
_RAISED = (1.0, 0.001)  # for a switch, and for a probability that 1 would break


def every_param_matters(subject: Subject) -> Finding:
    compiled, inputs = subject.compiled, subject.program.inputs
    names = [name for name in inputs.params if name not in compiled.request.replaced]
    if not names:
        return not_applicable("The model has no params to move.")
    read = moving_params(compiled)
    still = [] if subject.simulated else _still(subject, read, _NUDGES, {})
    still = _still(subject, still, _SHOVES, {})
    # A price matters although its quantity is 0 in the base case, if that quantity can move.
    zeros = [index for index in range(len(inputs.inputs)) if inputs.base.inputs[index][0] == 0]
    for raised in _RAISED if zeros else ():
        still = _still(subject, still, _SHOVES, dict.fromkeys(zeros, raised))
    idle = [name for name in names if name in still or name not in read]
    excused = _excused(subject, idle, read)
    faults = []
    for name in (name for name in idle if name not in excused):
        entry, value = inputs.inputs[inputs.params[name][0]], inputs.base.inputs[inputs.params[name][0]][0]
        tried = "Its cells were moved" if "." in name else f"It was moved from {number(value)}"
        why = f"{tried} by up to 100%, and by 1." if name in read else "No formula that counts reads it."
        faults.append(Fault(f"`{name}` moves no result. {why}", entry.span))
    done = "are read by a formula that counts" if subject.simulated else "move a result"
    figures = f"Of {plural(len(names), 'param')}, {len(names) - len(idle):,} {done}."
    if excused:
        figures += f" {listing(excused)} may count elsewhere: in a scenario, option, measure, target or distribution."
    return verdict(
        faults, "", "Use it or remove it. Look for a `let` that hides it, or a number typed in its place.", figures
    )


def _still(
    subject: Subject, names: list[str], steps: Sequence[tuple[float, float]], held: Mapping[int, float]
) -> list[str]:
    """Those that no step moves a result for. A step that makes the model invalid has moved it."""
    if not names:
        return []
    program, base = subject.program, subject.frame.inputs
    moves = [
        {**held, **{index: float(base[index][0]) * factor + shift for index in program.inputs.params[name]}}
        for name in names
        for factor, shift in steps
    ]
    varied = vary(program, program.arms, [held, *moves], workload(program, program.arms, subject.compiled.cycles).sets)
    if not varied.valid[0]:
        return names
    totals = varied.totals
    results = np.nan_to_num(np.concatenate([totals.payoffs.reshape(-1, len(moves) + 1), totals.wtps, totals.weights]))
    breaks = np.tile([factor != 0 for factor, _ in steps], len(names))  # 0 breaks even `x / x`
    moved = np.where(varied.valid[1:], differences(results[:, :1], results[:, 1:]).any(axis=0), breaks)
    return [name for name, own in zip(names, moved.reshape(len(names), -1), strict=True) if not own.any()]


def _excused(subject: Subject, idle: list[str], read: list[str]) -> list[str]:
    """The params that count somewhere other than in the base case's totals."""
    compiled, inputs = subject.compiled, subject.program.inputs
    working = sum(1 << index for name in read if name not in idle for index in inputs.params[name])
    elsewhere = inputs.needed_by(_aside(subject.program))
    for index, entry in enumerate(inputs.inputs):
        joint = inputs.joint_of.get(index)
        if working >> index & 1:
            spread = [*entry.terms[1:], *(joint.arguments if joint else ())]
            elsewhere |= inputs.needed_by(reduce(or_, (term.inputs for term in spread), 0))
    found = {name for name in idle if any(elsewhere >> index & 1 for index in inputs.params[name])}
    for scenarios in [(), *((name,) for name in compiled.declarations.scenarios)]:
        if set(idle) - found and (scenarios != compiled.request.scenarios or compiled.request.overrides):
            with suppress(ModelError):  # `sojourn check` reports a scenario that is broken
                other = drafted(compiled, compiled.declarations.file, scenarios=scenarios, overrides=())
                there = [name for name in moving_params(other) if name in idle and name not in found]
                own = Subject(other, subject.cast, subject.draws, subject.people, subject.seed)
                found |= set(there) - set([] if own.simulated else _still(own, there, _SHOVES, {}))
    return [name for name in idle if name in found]


def _aside(program: Program) -> int:
    """The bits of the inputs that measures and targets read, or that an option which is not taken may."""
    checks: list[Check | None] = []
    for arm in program.arms:
        optional = {option for options in decisions(arm.tree).values() for option in options}
        for index, step in enumerate(arm.tree):
            if index in optional or step.parent in optional:
                optional.add(index)
                checks += step.checks
                if step.run is not None:
                    chain = arm.runs[step.run].chain
                    checks += [*chain.settings, *(check for state in chain.states for check in state.checks)]
        for run in arm.runs:
            checks += [check for measure in run.chain.measures for check in (measure.amount, measure.over)]
            checks += [check for aim in run.chain.aims.values() for check in aim.checks]
    terms = [check.term for check in checks if check]
    terms += [term for target in program.targets for term in (target.observed, target.spread)]
    return reduce(or_, (term.inputs for term in terms), 0)


def extremes(subject: Subject) -> Finding:
    if subject.simulated:
        return not_applicable("The model must be simulated. `supports` tries its params' draws instead.")
    fitted = {name.name for name in subject.compiled.declarations.fitted}
    knobs = [knob for knob in ranged_knobs(subject.compiled) if knob.name not in fitted]
    if not knobs:
        return not_applicable(
            f"No param that the results depend on has a range{', other than a prior' * bool(fitted)}."
        )
    runs = run_sets(subject.compiled, subject.program.arms, [[(k, end)] for k in knobs for end in (k.low, k.high)])
    figures = f"{runs.valid.sum():,} of {len(runs.valid):,} runs are valid, each with one param at an end of its range."
    faults = [Fault(warning.message, warning.span) for warning in runs.warnings]
    utilities, inputs = Utilities(subject), subject.program.inputs
    for knob in (knob for knob in knobs if any(map(utilities.reads, knob.cells))):
        for side, (word, end) in enumerate((("low", knob.low), ("high", knob.high))):
            moves = {index: inputs.range(index)[side] if knob.is_column else end for index in knob.cells}
            if excess := utilities.excess(moves):
                at = f"its {word} end" if knob.is_column else number(end)
                faults.append(Fault(f"With `{knob.name}` at {at}, {excess}.", inputs.inputs[next(iter(moves))].span))
    return verdict(faults, "", "Narrow the range, or let `#` take the rest of the probability.", figures)
