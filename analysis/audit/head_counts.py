"""The test of where the people are: nobody is lost, and nobody is counted twice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.observation import observe, tree_of
from sojourn.grammar.wording import plural
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.histories import History
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Arm, Step
from sojourn.runtime.ir.terms import Term, Terms

NO_CHAIN = "Nobody enters a Markov chain."
ROUNDING = 2e-9  # of the cohort in each cycle: the checker lets a sum be 1e-9 off
_PERCENTAGES = 101  # a sum near 100 is more likely of percentages than of people


def check_head_counts(context: AuditContext) -> Finding:
    if weights := [Failure(said.message, said.span) for said in context.model.diagnostics if said.code == "weights"]:
        return verdict(weights, "", "Give the subgroups shares that always sum to 1. Size the cohort with `cohort`.")
    if context.simulated:
        return not_applicable("The model is simulated, and a simulated person is always in exactly one place.")
    faults, gaps, counted = list[Failure](), [0.0], 0
    for arm, detail in zip(context.program.arms, context.base.details, strict=True):
        tree, size = tree_of(context, arm), context.size(arm)
        reach = tree.reach(0, tree.cohort)
        faults += _in_tree(context, arm, {step: float(people[0]) for step, people in reach.items()})
        starts, counted = tree.starts(reach), counted + len(reach)
        for history in detail.histories:
            counts = history.counts[:, :, 0]
            due = starts[arm.runs.index(history.run)].sum() + _joined(context, history)
            scale = np.maximum(np.abs(due), size)
            gap, slack = np.abs(counts.sum(axis=1) - due) / scale, ROUNDING * np.arange(1, len(due) + 1) * 10
            wrong = (gap > slack) | (counts.min(axis=1) < -slack * scale)
            gaps, counted = [*gaps, gap.max()], counted + counts.size
            if wrong.any():
                faults.append(_in_chain(context, arm, history, int(wrong.argmax()), due))
            else:
                faults += _backwards(context, arm, history)
    passed = f"None of {plural(counted, 'head count')} is negative, and they add up to the cohort plus any inflow"
    hint = "Make the branches add up to 1, and remove `branches unchecked`. Give those who leave a state of their own."
    passed += f", to within {max(*gaps, 1e-15):.0e} of it."
    if not faults and not _same_in_all(context, size) and len({*map(context.size, context.program.arms)}) == 1:
        passed += " The cohort is taken to be the people whom the unchecked branches at the start send on."
    return verdict(faults, passed, hint)


def _children(steps: Sequence[Step]) -> dict[int, list[int]]:
    children: dict[int, list[int]] = {}
    for index, step in enumerate(steps[1:], 1):
        children.setdefault(step.parent, []).append(index)
    return children


def _in_tree(context: AuditContext, arm: Arm, reach: dict[int, float]) -> Iterator[Failure]:
    for parent, children in _children(arm.tree).items():
        came, went = reach[parent], [reach[child] for child in children]
        span = (arm.tree[parent].unchecked or arm.cohort).span
        slack = ROUNDING * max(context.size(arm), abs(came))
        # TreeAge's users size a cohort by starting it with head counts in place of probabilities.
        is_size = came == context.size(arm) == 1 and sum(went) > _PERCENTAGES and _same_in_all(context, sum(went))
        if abs(sum(went) - came) > slack and not is_size:
            yield Failure(f"Of {number(came)} who come here{where(arm)}, {number(sum(went))} go on.", span)
        elif min(went) < -slack <= came:
            yield Failure(f"A branch here{where(arm)} is taken by {number(min(went))} people.", span)


def _same_in_all(context: AuditContext, people: float) -> bool:
    """Whether so many reach the ends of every arm's tree."""
    for arm in context.program.arms:
        tree, inner = tree_of(context, arm), _children(arm.tree)
        ended = sum(own[0] for step, own in tree.reach(0, tree.cohort).items() if step not in inner)
        if abs(ended - people) > ROUNDING * people:
            return False
    return True


def _joined(context: AuditContext, history: History) -> Array:
    """All who have joined by each stage."""
    stages = len(history.counts)
    evaluator, joining = context.evaluator.up_to_stage(stages - 1).with_people(history.counts), np.zeros(stages)
    for state in history.run.chain.states:
        joining += evaluator(state.inflow.term).reshape(-1) if state.inflow else 0
    return np.concatenate([[0], np.cumsum(joining[:-1])])


def _in_chain(context: AuditContext, arm: Arm, history: History, stage: int, due: Array) -> Failure:
    chain, counts = history.run.chain, history.counts[:, :, 0]
    lowest = int(counts[stage].argmin())
    message = (
        f"At stage {stage}{where(arm)}, the states hold {counts[stage].sum():,.10g} people, not {due[stage]:,.10g}."
    )
    if counts[stage, lowest] < -ROUNDING * context.size(arm):
        message = (
            f"At stage {stage}{where(arm)}, `{chain.states[lowest].name}` holds {number(counts[stage, lowest])} people."
        )
    else:
        message += f" By the end they hold {number(counts[-1].sum())} of {number(due[-1])}."
    terms = Terms()
    for index in history.run.live if stage else ():
        steps = chain.states[index].steps
        for parent, children in _children(steps).items():
            if unchecked := steps[parent].unchecked:
                shares: list[Term] = [steps[child].probability or terms.zero for child in children]
                probes = [terms.apply(Op.REST, terms.total(shares)), terms.apply(fn.MIN, terms.zero, *shares)]
                seen = observe(context, arm, history, [(index, probe) for probe in probes])
                if any(abs(each.farthest[stage - 1]) > ROUNDING for each in seen):
                    return Failure(message, unchecked.span)
    return Failure(message, context.state_span(chain, lowest))


def _backwards(context: AuditContext, arm: Arm, history: History) -> Iterator[Failure]:
    """A negative flow, which others may hide from the head counts."""
    for index in history.run.live:
        state = history.run.chain.states[index]
        unchecked = next((step.unchecked for step in state.steps if step.unchecked), None)
        if unchecked:
            seen = observe(context, arm, history, [(index, chance) for _, chance in state.moves])
            for (target, _), each in zip(state.moves, seen, strict=True):
                for stage in np.flatnonzero(each.low < -ROUNDING)[:1]:
                    move = f"of `{state.name}` go to `{history.run.chain.states[target].name}`"
                    yield Failure(
                        f"In cycle {stage}{where(arm)}, {percentage(each.low[stage])} {move}.", unchecked.span
                    )
