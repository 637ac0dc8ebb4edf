"""Warn of scopes, strategies and weights that are valid, but are more often a mistake than meant."""

import numpy as np

from sojourn.compiler.declarations import Declarations
from sojourn.compiler.lints.context import names_in
from sojourn.compiler.pipeline import CompiledModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.recursion import reachable
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import format_number
from sojourn.runtime.ir.constraints import TOLERANCE
from sojourn.runtime.ir.terms import POPULATION, bits


def warn_of_scopes(model: CompiledModel, diagnostics: Diagnostics) -> None:
    """Warn of a let that a param does not follow or that hides another, and of a branch labelled like a payoff."""
    declarations, scenarios = model.declarations, model.scenarios
    blocks = [line for line in declarations.lines if line.body and not isinstance(line, s.Scenario)]
    readers = _params_reading(declarations)
    following = {name.name for line in declarations.scenario_params for name in line.names}  # the scenarios' lets
    for block in (*blocks[1:], *scenarios):
        lets = {let.name.name: let for let in block.definitions()}
        for name, let in lets.items():
            stale = (param for param in readers.get(name, ()) if param not in lets)
            if fixed := next((p for p in stale if not (isinstance(block, s.Scenario) and p in following)), None):
                message = (
                    f"The param `{fixed}` is worked out from `{name}` at the top level, and does not follow this one."
                )
                hint = f"For it to follow, declare it with `let {fixed} = …`, or define it here too."
                if fixed in declarations.tables:
                    message = f"The table `{fixed}` reads `{name}` at the top level, and does not follow this one."
                    hint = f"For it to follow, apply `{name}` where the table is read."
                if isinstance(block, s.Scenario) and name in block.factors:
                    hint = f"For it to follow, give the factor another name, and write `param {name} = …` here."
                elif isinstance(block, s.Scenario) and name in declarations.names and not _reads_itself(let):
                    hint = f"For it to follow, write `param {name} = …` here, in place of `let`."
                diagnostics.warn("param-unchanged", message, let.name.span, hint)
        for branch in block.lines(s.Branch):
            if branch.label in declarations.payoffs and branch.chance and not (branch.body or branch.target):
                message = f"This is a branch labelled `{branch.label}`, and pays nothing of that payoff."
                hint = f"To pay it, write `{branch.label} = …`. If it is a branch, give it another label."
                diagnostics.warn("label-as-payoff", message, branch.span, hint)
        for let in block.lines(s.Let) if isinstance(block, s.Markov) else ():
            outer = (*declarations.file.lines(s.Strategy), *declarations.file.lines(s.Subgroup), *scenarios)
            defining = (scope for scope in outer if any(other.name == let.name for other in scope.definitions()))
            hidden = next(defining, None)
            if hidden and let.name not in let.formula.walk():
                message = f"In this chain, this hides the `{let.name.name}` of the {noun(hidden)} `{hidden.name.name}`."
                hint = "If this is only a default, move it to the top level."
                diagnostics.warn("hidden", message, let.name.span, hint)


def _reads_itself(let: s.Let | s.For) -> bool:
    return any(let.name in formula.walk() for formula in let.formulas())


def _params_reading(declarations: Declarations) -> dict[str, list[str]]:
    """For each name, the params whose values are worked out from it, and the tables whose cells are."""
    reads = {let.name.name: names_in(let.formula) for let in declarations.lets}
    values = {name.name: param.values for param in declarations.params for name in param.names}
    values |= {name: tuple(table.formulas()) for name, table in declarations.tables.items()}
    readers: dict[str, list[str]] = {}
    for param, formulas in values.items():
        for name in reachable(set().union(*map(names_in, formulas)), lambda name: reads.get(name, ())):
            readers.setdefault(name, []).append(param)
    return readers


def warn_of_arms(model: CompiledModel, diagnostics: Diagnostics) -> None:
    """Warn of a strategy that enters no chain, and of cohorts of different sizes."""
    program = model.program
    first_sizes: dict[str | None, float] = {}
    entered = [] if diagnostics.failed else [run.chain.name for arm in program.arms for run in arm.runs]
    for arm in program.arms:
        strategy, size = model.declarations.strategies[arm.strategy], program.inputs.base.scalar(arm.cohort.term)
        if len(arm.tree) == 1 and entered:
            name, chain = arm.family or arm.strategy, entered[0]
            message = f"`{name}` has no branches, so its people enter no chain, although others do."
            diagnostics.warn("no-chain", message, strategy.name.span, f"Add `-> {chain}` under it, if they should.")
        if abs(size - first_sizes.setdefault(arm.subgroup, size)) > TOLERANCE * size and program.comparison:
            message = "The strategies have cohorts of different sizes, and their totals are compared as they are."
            hint = "Give them one cohort, and let a branch leave some out."
            diagnostics.warn("cohort", message, arm.cohort.span, hint)


def warn_of_weights(model: CompiledModel, diagnostics: Diagnostics) -> None:
    """Warn of subgroups' weights that do not sum to 1, at the base values or as a param moves."""
    subgroups, inputs = model.program.subgroups, model.program.inputs
    terms = [subgroup.weight.term for subgroup in subgroups if subgroup.weight]
    weights = [inputs.base.scalar(term) for term in terms]
    if len(weights) < len(subgroups) or set(weights) == {1} or diagnostics.failed:
        return
    span = next(iter(model.declarations.subgroups.values())).lines(s.Weight)[0].span
    if abs(sum(weights) - 1) > TOLERANCE:
        message = f"The weights sum to {format_number(sum(weights))}, so the pooled totals are for that many cohorts."
        diagnostics.warn("weights", message, span, "For a weighted mean, give shares that sum to 1.")
    for index in {mover for term in terms for mover in bits(inputs.find_dependencies(term.inputs))}:
        moved = inputs.batch([{index: end} for end in inputs.range(index, outer=True)])
        if (abs(sum(map(moved, terms), np.zeros(1)) - 1) > TOLERANCE).any():
            message = f"The weights sum to 1 at the base values, but not if `{inputs.inputs[index].name}` moves."
            diagnostics.warn("weights", message, span, "Give the last as 1 minus the others, or use `dirichlet`.")


def warn_of_sites(model: CompiledModel, diagnostics: Diagnostics) -> None:
    """Warn of a discount rate of 100% or more, and of a `count` that sees only some of a chain's people."""
    for constraint, arm, live, run, state in model.sites:
        if not (live and arm and run) or (state is not None and not constraint.term.flags & POPULATION):
            continue
        if constraint.term.broken or constraint.domain in ("rest", "sum"):
            continue
        rate_term = dict(zip(run.chain.discounts, run.chain.discount_rates, strict=True)).get(constraint)
        if rate_term and (rate := model.program.inputs.base.scalar(rate_term)) >= 1:
            hint = f"For {format_number(rate)} percent, write `{format_number(rate)}%`."
            message = f"This discount rate is {format_number(100 * rate)}% a year."
            diagnostics.warn("discount", message, constraint.span, hint)
        if not constraint.term.flags & POPULATION:
            continue
        kinds = [other for other in arm.runs if other.chain.name == run.chain.name and other.reachable]
        if len(kinds) > 1 and (state is not None or constraint is run.chain.horizon):
            message = "People arrive in this chain with different definitions, and `count` sees each kind apart."
            hint = "For one population whose kinds affect each other, give each kind states of its own."
            diagnostics.warn("counted-apart", message, constraint.span, hint)
