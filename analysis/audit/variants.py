"""Changed copies of a model: of its text, which is compiled again, or of its settings and terms, which is quicker."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar, cast

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError
from sojourn.runtime.ir.chains import Chain, ChainRun
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term, bottom_up

N = TypeVar("N", bound=s.Node)


def rewrite(node: N, edit: Callable[[s.Node], s.Node]) -> N:
    """Copy a syntax tree with `edit` applied to every node, from the leaves up."""
    changes: dict[str, Any] = {}
    children = () if isinstance(node, s.Table) else fields(node)  # `edit` gets a table whole
    for field in children:
        value = getattr(node, field.name)
        if isinstance(value, s.Node):
            changes[field.name] = rewrite(value, edit)
        elif isinstance(value, tuple) and value and isinstance(value[0], s.Node):
            changes[field.name] = tuple([rewrite(part, edit) for part in value])
    return cast(N, edit(replace(node, **changes) if changes else node))


def recompile(model: CheckedModel, file: s.File, **changes: Any) -> CheckedModel:
    """Compile and check another syntax tree, with these `changes` to the model's request."""
    report = check_model(replace(model.request, draft=file, **changes))
    if report.model is None:
        raise ModelError(*(diagnostic for diagnostic in report.diagnostics if diagnostic.severity == "error"))
    return report.model


def with_chains(program: Program, edit: Callable[[ChainRun], Chain]) -> Program:
    """Replace each run's chain. Runs that shared a chain still do, so that the engine follows it once."""
    chains: dict[Chain, Chain] = {}

    def changed(run: ChainRun) -> ChainRun:
        if run.reachable and run.chain not in chains:
            chains[run.chain] = edit(run)
        return replace(run, chain=chains[run.chain]) if run.reachable else run

    return replace(program, arms=tuple(replace(arm, runs=tuple(map(changed, arm.runs))) for arm in program.arms))


def with_reached_horizons(model: CheckedModel) -> Program:
    """Fix each horizon that reads a payoff at its base case's length, so that a test may change what is paid."""
    program, terms = model.program, Terms()

    def fixed(run: ChainRun) -> ChainRun:
        if not run.chain.payoffs_in_horizon or run not in model.cycles:
            return run
        horizon = replace(run.chain.horizon, domain="whole", term=terms.number(model.cycles[run]))
        return replace(run, chain=replace(run.chain, horizon=horizon, until=False))

    if not any(run.chain.payoffs_in_horizon for arm in program.arms for run in arm.runs):
        return program
    return replace(program, arms=tuple(replace(arm, runs=tuple(map(fixed, arm.runs))) for arm in program.arms))


def substitute(terms: Terms, term: Term, changes: Mapping[Term, Term]) -> Term:
    """Replace these parts of a term, all at once."""
    replaced = dict(changes)
    for part in bottom_up([term], changes.__contains__):
        args = tuple(replaced[argument] for argument in part.args)
        replaced[part] = part if args == part.args else terms.with_args(part, args)
    return replaced[term]
