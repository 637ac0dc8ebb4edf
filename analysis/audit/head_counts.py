"""The test of where the people are: nobody is lost, and nobody is counted twice."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.observation import base_case_tree, observe
from sojourn.grammar.wording import plural
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.api import History
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term
from sojourn.runtime.ir.trees import Step

NO_CHAIN = "Nobody enters a Markov chain."
ROUNDING = 2e-9  # of the cohort in each cycle: the checker lets a sum be 1e-9 off
_MAX_PERCENTAGE_SUM = 101  # a sum near 100 is more likely of percentages than of people


def check_head_counts(context: AuditContext) -> Finding:
    """At every node and every stage, the head counts add up to the cohort, and none is negative."""
    weights = [Failure(w.message, w.span) for w in context.model.diagnostics if w.code == "weights"]
    if weights:
        return verdict(weights, "", "Give the subgroups shares that always sum to 1. Size the cohort with `cohort`.")
    if context.simulated:
        return not_applicable("The model is simulated, and a simulated person is always in exactly one place.")
    failures, gaps, counted = list[Failure](), [0.0], 0
    for arm, detail in zip(context.program.arms, context.base.details, strict=True):
        tree, size = base_case_tree(context, arm), context.cohort_size(arm)
        reach = tree.reach()
        failures += _check_tree(context, arm, {step: float(people[0]) for step, people in reach.items()})
        starts, counted = tree.arrivals(), counted + len(reach)
        for history in detail.histories:
            counts = history.counts[:, :, 0]
            expected = starts[arm.runs.index(history.run)].sum() + _cumulative_inflow(context, history)
            scale = np.maximum(np.abs(expected), size)
            gap, slack = np.abs(counts.sum(axis=1) - expected) / scale, ROUNDING * np.arange(1, len(expected) + 1) * 10
            wrong = (gap > slack) | (counts.min(axis=1) < -slack * scale)
            gaps, counted = [*gaps, gap.max()], counted + counts.size
            if wrong.any():
                failures.append(_describe_wrong_stage(context, arm, history, int(wrong.argmax()), expected))
            else:
                failures += _find_negative_flows(context, arm, history)
    passed = f"None of {plural(counted, 'head count')} is negative, and they add up to the cohort plus any inflow"
    hint = "Make the branches add up to 1, and remove `branches unchecked`. Give those who leave a state of their own."
    passed += f", to within {max(*gaps, 1e-15):.0e} of it."
    sizes = {context.cohort_size(arm) for arm in context.program.arms}
    if not failures and len(sizes) == 1 and not _is_size_of_every_arm(context, size):
        passed += " The cohort is taken to be the people whom the unchecked branches at the start send on."
    return verdict(failures, passed, hint)


def _children(steps: Sequence[Step]) -> dict[int, list[int]]:
    children: dict[int, list[int]] = {}
    for index, step in enumerate(steps[1:], 1):
        children.setdefault(step.parent, []).append(index)
    return children


def _check_tree(context: AuditContext, arm: Arm, reach: dict[int, float]) -> Iterator[Failure]:
    for parent, children in _children(arm.tree).items():
        came, went = reach[parent], [reach[child] for child in children]
        span = (arm.tree[parent].unchecked or arm.cohort).span
        slack = ROUNDING * max(context.cohort_size(arm), abs(came))
        # TreeAge's users size a cohort by starting it with head counts in place of probabilities.
        is_size = came == context.cohort_size(arm) == 1 and sum(went) > _MAX_PERCENTAGE_SUM
        is_size = is_size and _is_size_of_every_arm(context, sum(went))
        if abs(sum(went) - came) > slack and not is_size:
            yield Failure(f"Of {number(came)} who come here{where(arm)}, {number(sum(went))} go on.", span)
        elif min(went) < -slack <= came:
            yield Failure(f"A branch here{where(arm)} is taken by {number(min(went))} people.", span)


def _is_size_of_every_arm(context: AuditContext, people: float) -> bool:
    """Whether this many people reach the leaves of every arm's tree."""
    for arm in context.program.arms:
        tree, inner = base_case_tree(context, arm), _children(arm.tree)
        ended = sum(reached[0] for step, reached in tree.reach().items() if step not in inner)
        if abs(ended - people) > ROUNDING * people:
            return False
    return True


def _cumulative_inflow(context: AuditContext, history: History) -> Array:
    """The total inflow by each stage."""
    stages = len(history.counts)
    evaluator, joining = context.evaluator.up_to_stage(stages - 1).with_population(history.counts), np.zeros(stages)
    for state in history.run.chain.states:
        joining += evaluator(state.inflow.term).reshape(-1) if state.inflow else 0
    return np.concatenate([[0], np.cumsum(joining[:-1])])


def _describe_wrong_stage(context: AuditContext, arm: Arm, history: History, stage: int, expected: Array) -> Failure:
    """Describe a stage whose head counts are wrong, and point to the unchecked branches that cause it."""
    chain, counts = history.run.chain, history.counts[:, :, 0]
    lowest = int(counts[stage].argmin())
    message = f"At stage {stage}{where(arm)}, "
    if counts[stage, lowest] < -ROUNDING * context.cohort_size(arm):
        message += f"`{chain.states[lowest].name}` holds {number(counts[stage, lowest])} people."
    else:
        message += f"the states hold {counts[stage].sum():,.10g} people, not {expected[stage]:,.10g}."
        message += f" By the end they hold {number(counts[-1].sum())} of {number(expected[-1])}."
    terms = Terms()
    suspects = history.run.reachable if stage else ()  # no state's branches are taken before stage 1
    for index in suspects:
        steps = chain.states[index].steps
        for parent, children in _children(steps).items():
            if unchecked := steps[parent].unchecked:
                shares: list[Term] = [steps[child].probability or terms.zero for child in children]
                probes = [terms.apply(Op.REST, terms.total(shares)), terms.apply(fn.MIN, terms.zero, *shares)]
                ranges = observe(context, arm, history, [(index, probe) for probe in probes])
                if any(abs(observed.farthest[stage - 1]) > ROUNDING for observed in ranges):
                    return Failure(message, unchecked.span)
    return Failure(message, context.state_span(chain, lowest))


def _find_negative_flows(context: AuditContext, arm: Arm, history: History) -> Iterator[Failure]:
    """Find a negative flow, which other flows may hide from the head counts."""
    for index in history.run.reachable:
        state = history.run.chain.states[index]
        unchecked = next((step.unchecked for step in state.steps if step.unchecked), None)
        if unchecked:
            ranges = observe(context, arm, history, [(index, chance) for _, chance in state.moves])
            for (target, _), observed in zip(state.moves, ranges, strict=True):
                for stage in np.flatnonzero(observed.low < -ROUNDING)[:1]:
                    move = f"of `{state.name}` go to `{history.run.chain.states[target].name}`"
                    message = f"In cycle {stage}{where(arm)}, {percentage(observed.low[stage])} {move}."
                    yield Failure(message, unchecked.span)
