"""Lower a model again with its lets kept by name, so that each can have a cell or a column of its own."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import networkx as nx
import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.observer import LoweringObserver, Reference
from sojourn.compiler.checks.sites import list_sites
from sojourn.compiler.lints.context import names_in
from sojourn.compiler.lowering.arms import lower_observed
from sojourn.compiler.lowering.needs_simulation import find_reasons_to_simulate
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Span
from sojourn.runtime.engines.api import run_batch
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.inputs import Input, Inputs
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import CurveTerm, InputTerm, NamedTerm, NumberTerm, Term


def lower_with_names(model: CheckedModel) -> tuple[CheckedModel, str]:
    """The model with its lets named, and an input for each plain number in a let, branch or payoff.

    If names would change results, by keeping apart what the engine runs as one, the second value says which are lost.
    """
    for constants, lost in ((True, ""), (False, "the plain numbers of lets, branches and payoffs")):
        with suppress(ModelError):
            if named := _try_lowering(model, constants):
                return named, lost
    return model, "all lets and plain numbers"


class _NamingObserver(LoweringObserver):
    """Wraps each let in a term of its name. With `constants`, it also turns plain numbers into inputs."""

    def __init__(self, model: CheckedModel, *, constants: bool) -> None:
        super().__init__(Terms())
        self._tracks = model.declarations.tracks
        self.inputs = list(model.program.inputs.inputs)
        self._constants, self._wtp = constants, model.request.wtp
        self._constant_inputs: dict[Span, Term] = {}  # the input of each plain number
        self._fixed = _find_fixed_names(model)
        # A factor tells the members apart, so it stays a number in each member's formulas.
        self._factors = {line.name.span for line in model.declarations.file.walk() if isinstance(line, s.For)}
        self._constant_names = _name_constants(model, self._fixed) if constants else {}

    def after_expression(self, formula: s.Formula, term: Term) -> Term:
        """An input for a plain number. A fault becomes an empty cell, as nobody reaches it at the checked values."""
        if isinstance(term, NumberTerm) and id(formula) in self._constant_names and _is_plain(formula):
            line = formula.span.source.line_span(formula.span.line).text
            about = "The willingness to pay" if formula is self._wtp else line
            return self._input(self._constant_names[id(formula)], formula.span, term, about)
        return self.terms.empty() if term.broken else term

    def _input(self, name: str, span: Span, value: Term, description: str | None = None) -> Term:
        if span not in self._constant_inputs:
            self._constant_inputs[span] = self.terms.input(len(self.inputs))
            self.inputs.append(Input(name, name, span, value, description=description))
        return self._constant_inputs[span]

    def after_definition(self, reference: Reference, term: Term) -> Term:
        """An input for a let that is a plain number, and a name for any other that is not constant."""
        let, name, values = reference.definition.let, reference.name.name, reference.arguments
        if let is None or term.is_text or term.broken or name in self._tracks:
            return term
        plain = not let.parameters and _is_plain(let.formula) and let.name.span not in self._factors
        if plain and self._constants and name not in self._fixed and not name.startswith("_"):
            return self._input(name, let.name.span, term)
        if isinstance(term, NumberTerm):
            return term
        label = f"{name}({', '.join(map(self._abbreviate, values))})" if values else name
        if isinstance(term, CurveTerm):
            # `let os = lasting(a, b)` is better known as `os` than by the call.
            is_call = term.kind == "named" and "(" in term.name
            return self.terms.curve("named", term.args[0] if is_call else term, name=label)
        return self.terms.intern(NamedTerm, (term,), label)

    def after_reduction(self, limits: Sequence[Term], term: Term) -> Term:
        """A sum keeps its number of items, so it fails if a limit that comes from a table's cell is changed."""
        for limit in (limit for limit in limits if not isinstance(limit, NumberTerm)):
            written = self.terms.number(round(Evaluator({}, 1).scalar(limit)))
            term = self.terms.apply(fn.IF, self.terms.apply(Op.EQUAL, limit, written), term, self.terms.empty())
        return term

    def _abbreviate(self, term: Term) -> str:
        """An argument, as it appears in the name of a call."""
        if isinstance(term, NumberTerm):
            return f"{float(term.value):g}"
        if isinstance(term, InputTerm):
            return self.inputs[term.index].name
        return term.name.partition("(")[0] if isinstance(term, NamedTerm | CurveTerm) and term.name else "…"


def _is_plain(formula: s.Formula) -> bool:
    """Whether a formula reads no name, like `1 / 3`."""
    return not any(isinstance(part, s.Name) for part in formula.walk())


def _name_constants(model: CheckedModel, fixed: set[str]) -> dict[int, str]:
    """The name for each formula that becomes an input if it is a plain number, by the formula's id."""
    declarations = model.declarations
    named = [(payoff.discount, f"discount_{name}") for name, payoff in declarations.payoffs.items()]
    named += [(model.request.wtp or line.wtp, "wtp") for line in declarations.file.lines(s.Compare)]
    named += [(line.size, "cohort") for line in declarations.file.lines(s.Cohort)]
    for subgroup in declarations.file.lines(s.Subgroup):
        named += [(line.formula, f"weight_{subgroup.name.name}") for line in subgroup.lines(s.Weight)]
    for line in declarations.file.walk():
        numbers: list[tuple[s.Formula | None, str]] = []
        if isinstance(line, s.Pay):
            numbers.append((line.amount, line.name.replace(".", "_")))
        elif isinstance(line, s.Branch):
            numbers.append((line.chance, line.at or "p"))
            # An argument may reach a tracker, whose values must stay fixed.
            if isinstance(line.target, s.Call) and not line.target.keywords and not declarations.tracks:
                subtree = declarations.all_names.get(line.target.function.name)
                if isinstance(subtree, s.Subtree):
                    given = zip(line.target.arguments, subtree.parameters, strict=False)
                    numbers += [(argument, name.name) for argument, name in given if name.name not in fixed]
        # A 0 or a 1 is the shape of a tree or a count of events, rather than an estimate.
        numbers = [(f, name) for f, name in numbers if not (isinstance(f, s.Number) and f.value in (0, 1))]
        named += [(formula, f"{name}_{_name_line(formula.span)}") for formula, name in numbers if formula]
    return {id(formula): name for formula, name in named if formula}


def _name_line(span: Span) -> str:
    """A line, as a part of a name: `line_12`, or `costs_line_12` in a used file."""
    file = re.sub(r"\W", "_", span.source.short_name.removesuffix(".sjn").lstrip("./"))
    return f"{file}_line_{span.line}" if span.source.included else f"line_{span.line}"


def _find_fixed_names(model: CheckedModel) -> set[str]:
    """The names that cannot be inputs, since they decide a trace's columns, a sum's items or a family's members."""
    reads: nx.DiGraph[str] = nx.DiGraph()  # from each let to the names that it reads; "" stands for trackers and limits
    reads.add_node("")
    lines = (*model.declarations.file.walk(), *model.request.overrides)
    parameters = {line.name.name: line.parameters for line in lines if isinstance(line, s.Let | s.Subtree)}
    for line in lines:
        for part in (part for formula in line.formulas() for part in formula.walk()):
            if isinstance(part, s.Reduction):
                reads.add_edges_from(("", name) for limit in part.over for name in names_in(limit))
            elif isinstance(part, s.Call) and parameters.get(part.function.name):
                named = [*parameters[part.function.name][: len(part.arguments) - len(part.keywords)], *part.keywords]
                for parameter, argument in zip(named, part.arguments, strict=False):
                    reads.add_edges_from((parameter.name, name) for name in names_in(argument))
        if isinstance(line, s.Let | s.Track | s.Set | s.For | s.Where):
            reader = line.name.name if isinstance(line, s.Let) else ""
            parts = (part for formula in line.formulas() for part in formula.walk())
            reads.add_edges_from((reader, part.name) for part in parts if isinstance(part, s.Name))
    return nx.descendants(reads, "")


def _try_lowering(model: CheckedModel, constants: bool) -> CheckedModel | None:
    """The model lowered with names, or None if that changes its results or how it can be solved."""
    observer = _NamingObserver(model, constants=constants)
    program = lower_observed(model, model.graph, observer)
    params = program.inputs
    count = len(params.inputs)
    order = (*range(count, len(observer.inputs)), *(index for index in params.order if index < count))
    program = replace(program, inputs=Inputs((*params.inputs, *observer.inputs[count:]), order, params.joints))
    terms = [term for outcome in program.outcomes for term in outcome.distinct_terms]
    if any(term.broken for term in terms + [constraint.term for constraint in program.constraints]):
        return None
    regrouped = _grouping(program, model.program) != _grouping(model.program, program)
    if regrouped or find_reasons_to_simulate(program, model.declarations):
        return None
    base = run_batch(program, program.inputs.base)
    if base.violations.by_place or not np.allclose(base.totals, model.base_case.totals, rtol=1e-10, atol=1e-12):
        return None
    return replace(model, program=program, sites=list(list_sites(program)), cohort_base_case=base)


def _grouping(program: Program, other: Program) -> Hashable:
    """Which arrivals share a run, where `count` makes that matter, and whether all arms share one WTP."""
    together = [
        tuple(step.run for step in arm.tree)
        for arm, other_arm in zip(program.arms, other.arms, strict=True)
        if any(run.reads_population for run in (*arm.runs, *other_arm.runs))
    ]
    return tuple(together), len({arm.wtp and arm.wtp.term for arm in program.arms}) == 1
