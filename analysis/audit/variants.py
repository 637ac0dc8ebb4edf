"""Changed copies of a model: of its text, which is compiled again, or of its settings and terms, which is quicker."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError
from sojourn.runtime.ir.program import Chain, Program, Run
from sojourn.runtime.ir.terms import Term, Terms, bottom_up

N = TypeVar("N", bound=s.Node)


def rewritten(node: N, edit: Callable[[s.Node], s.Node]) -> N:
    """Edit every node, from the leaves up."""
    changes: dict[str, Any] = {}
    for field in () if isinstance(node, s.Table) else fields(node):
        value = getattr(node, field.name)
        if isinstance(value, s.Node):
            changes[field.name] = rewritten(value, edit)
        elif isinstance(value, tuple) and value and isinstance(value[0], s.Node):
            changes[field.name] = tuple([rewritten(part, edit) for part in value])
    edited: Any = edit(replace(node, **changes) if changes else node)
    found: N = edited
    return found


def drafted(model: CheckedModel, file: s.File, **changes: Any) -> CheckedModel:
    """`changes` are to the request."""
    report = check_model(replace(model.request, draft=file, **changes))
    if report.model is None:
        raise ModelError(*(found for found in report.diagnostics if found.severity == "error"))
    return report.model


def with_chains(program: Program, edit: Callable[[Run], Chain]) -> Program:
    """Runs that shared a chain still do, so that the engine follows it once."""
    chains: dict[Chain, Chain] = {}

    def changed(run: Run) -> Run:
        if run.live and run.chain not in chains:
            chains[run.chain] = edit(run)
        return replace(run, chain=chains[run.chain]) if run.live else run

    return replace(program, arms=tuple(replace(arm, runs=tuple(map(changed, arm.runs))) for arm in program.arms))


def substituted(terms: Terms, term: Term, changes: Mapping[Term, Term]) -> Term:
    """With these parts replaced, all at once."""
    made = dict(changes)
    for part in bottom_up([term], changes.__contains__):
        args = tuple(made[argument] for argument in part.args)
        made[part] = part if args == part.args else terms.with_args(part, args)
    return made[term]
