"""Lower a model again with its lets kept by name, so that each can have a cell or a column of its own."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.observer import LoweringObserver, Reference
from sojourn.compiler.checks.sites import sites
from sojourn.compiler.lowering.lower import lower_model
from sojourn.compiler.lowering.needs_simulation import reasons_to_simulate
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Span
from sojourn.runtime.engines.tree import evaluate
from sojourn.runtime.ir.inputs import Input, Inputs
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.terms import InputTerm, NamedTerm, NumberTerm, Term, Terms


def with_names(model: CheckedModel) -> tuple[CheckedModel, str]:
    """The same model with `named` terms, and with an input for each let, probability or payoff that is a plain number.

    Names can keep apart what the engine runs as one. Then fewer are kept, and the second value says which are lost.
    """
    for constants, lost in ((True, ""), (False, "the plain numbers of lets, branches and payoffs")):
        try:
            named = _lowered(model, constants)
        except ModelError:
            continue
        if named:
            return named, lost
    return model, "all lets and plain numbers"


class _NamingObserver(LoweringObserver):
    def __init__(self, model: CheckedModel, *, constants: bool) -> None:
        super().__init__(Terms())
        self._tracks = model.declarations.tracks
        self.inputs = list(model.program.inputs.inputs)
        self._constants, self._wtp = constants, model.request.wtp
        self._made: dict[Span, Term] = {}
        self._fixed = _read_by_trackers(model)
        self._settings = _settings(model) if constants else {}

    def after_expression(self, formula: s.Formula, term: Term) -> Term:
        """The model passed its checks, so a fault lies where a let's present value leads nobody."""
        if isinstance(term, NumberTerm) and id(formula) in self._settings and _is_plain(formula):
            line = formula.span.source.line_span(formula.span.line).text
            about = "The willingness to pay" if formula is self._wtp else line
            return self._input(self._settings[id(formula)], formula.span, term, about)
        return self.terms.empty() if term.broken else term

    def _input(self, name: str, span: Span, value: Term, description: str | None = None) -> Term:
        if span not in self._made:
            self._made[span] = self.terms.input(len(self.inputs))
            self.inputs.append(Input(name, name, span, value, description=description))
        return self._made[span]

    def after_definition(self, reference: Reference, term: Term) -> Term:
        let, name, values = reference.definition.let, reference.name.name, reference.arguments
        if let is None or term.is_text or term.broken or name in self._tracks:
            return term
        plain = not let.parameters and _is_plain(let.formula)
        if plain and self._constants and name not in self._fixed and not name.startswith("_"):
            return self._input(name, let.name.span, term)
        if isinstance(term, NumberTerm):
            return term
        return self.terms.intern(
            NamedTerm, (term,), f"{name}({', '.join(map(self._brief, values))})" if values else name
        )

    def _brief(self, term: Term) -> str:
        if isinstance(term, NumberTerm):
            return f"{float(term.value):g}"
        if isinstance(term, InputTerm):
            return self.inputs[term.index].name
        return term.name.partition("(")[0] if isinstance(term, NamedTerm) else "…"


def _is_plain(formula: s.Formula) -> bool:
    return not any(isinstance(part, s.Name) for part in formula.walk())


def _settings(model: CheckedModel) -> dict[int, str]:
    """Names for the formulas that become inputs if they are plain numbers, by the identity of their formulas."""
    declarations = model.declarations
    named = [(payoff.discount, f"discount_{name}") for name, payoff in declarations.payoffs.items()]
    named += [(model.request.wtp or line.wtp, "wtp") for line in declarations.file.lines(s.Compare)]
    named += [(line.size, "cohort") for line in declarations.file.lines(s.Cohort)]
    for name, subgroup in declarations.subgroups.items():
        named += [(line.formula, f"weight_{name}") for line in subgroup.lines(s.Weight)]
    for line in declarations.file.walk():
        numbers: list[tuple[s.Formula | None, str]] = []
        if isinstance(line, s.Pay):
            numbers.append((line.amount, line.payoff.name))
        elif isinstance(line, s.Branch):
            numbers.append((line.chance, "rate" if line.at_rate else "p"))
            # An argument may reach a tracker, whose values must stay fixed.
            if isinstance(line.target, s.Call) and not line.target.keywords and not declarations.tracks:
                subtree = declarations.everywhere.get(line.target.function.name)
                if isinstance(subtree, s.Subtree):
                    numbers += zip(line.target.arguments, (name.name for name in subtree.parameters), strict=False)
        # A 0 or a 1 is the shape of a tree or a count of events, rather than an estimate.
        numbers = [(f, name) for f, name in numbers if not (isinstance(f, s.Number) and f.value in (0, 1))]
        named += [(formula, f"{name}_line_{formula.span.line}") for formula, name in numbers if formula]
    return {id(formula): name for formula, name in named if formula}


def _read_by_trackers(model: CheckedModel) -> set[str]:
    """Their values decide which rows a trace has, so they cannot be inputs."""
    lines = [*model.declarations.file.walk(), *model.request.overrides]
    reads: dict[str | None, set[str]] = {}
    for line in lines:
        if isinstance(line, s.Let | s.Track | s.Set):
            names = {part.name for formula in line.formulas() for part in formula.walk() if isinstance(part, s.Name)}
            reads.setdefault(line.name.name if isinstance(line, s.Let) else None, set()).update(names)
    found: set[str] = set()
    waiting = reads.get(None, set())
    while waiting:
        found |= waiting
        waiting = {name for known in waiting for name in reads.get(known, ())} - found
    return found


def _lowered(model: CheckedModel, constants: bool) -> CheckedModel | None:
    declarations, observer = model.declarations, _NamingObserver(model, constants=constants)
    program = lower_model(model, model.graph, Diagnostics(), observer).program
    params = program.inputs
    count = len(params.inputs)
    order = (*range(count, len(observer.inputs)), *(index for index in params.order if index < count))
    program = replace(program, inputs=Inputs((*params.inputs, *observer.inputs[count:]), order, params.joints))
    if any(constraint.term.broken for constraint in program.constraints) or reasons_to_simulate(program, declarations):
        return None
    if _populations(program, model.program) != _populations(model.program, program):
        return None
    base = evaluate(program, program.inputs.base)
    if base.violations.found or not np.allclose(base.totals, model.base.totals, rtol=1e-10, atol=1e-12):
        return None
    return replace(model, program=program, sites=list(sites(program)), solved=base)


def _populations(program: Program, other: Program) -> Hashable:
    """Who is counted with whom, where that matters in either program, and whether the subgroups share a price."""
    together = [
        tuple(step.run for step in arm.tree)
        for arm, twin in zip(program.arms, other.arms, strict=True)
        if any(run.reads_people for run in (*arm.runs, *twin.runs))
    ]
    return tuple(together), len({arm.wtp and arm.wtp.term for arm in program.arms}) == 1
