"""Turn the params into inputs, and make the top-level scope in which their formulas are read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import networkx as nx

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.clocks import define_clock
from sojourn.compiler.binding.distributions import JOINTS, ParamLine, bind_distribution, bind_joint_distribution
from sojourn.compiler.binding.scope import Context, Definition
from sojourn.compiler.binding.unknown import BUILT_IN
from sojourn.compiler.circles import format_circle
from sojourn.compiler.declarations import Declarations, find_line
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Diagnostics, ModelError, describe_line, error
from sojourn.grammar.mistakes import find_comma_in_number
from sojourn.grammar.sources import SourceProvider
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import join_names, plural, suggest, with_article
from sojourn.runtime.ir.inputs import Input, Inputs, Joint
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.tables import Column, Table
from sojourn.runtime.ir.terms import NumberTerm, Term, bits


def bind_top_level(binder: Binder, overrides: Sequence[s.Let], sources: SourceProvider) -> tuple[Context, Inputs]:
    """Bind the params. Gives the context in which all other formulas are read, and the inputs.

    The `overrides` of `--set` stand just inside the top level, so that they replace its definitions for params too.
    """
    params = _ParamBinder(binder, sources)
    hint = "A param has one value for the whole model. Make this a `let`, or leave that out of it."
    forbidden = [
        Definition(s.Name(name), term=binder.fault("misplaced", f"A param cannot depend on `{name}`.", NOWHERE, hint))
        for name in (*BUILT_IN, *binder.declarations.tracks, *binder.declarations.traits)
    ]
    definitions = params.declare() + [Definition(let.name, let) for let in binder.declarations.lets]
    clock = binder.new_scope(None, define_clock(find_line(binder.declarations.file, s.Cycle)))  # for curves' cycle
    top = Context(binder.new_scope(binder.new_scope(clock, forbidden), definitions))
    _check_overrides(binder.declarations, overrides, binder.diagnostics)
    context = binder.enter(top, overrides)
    _read_cells_in(binder, context)  # the formulas of `--set` may read tables
    if rescaled := _rescale_dirichlets(binder, overrides, top, context):
        context = Context(binder.new_scope(context.scope, rescaled))
        _read_cells_in(binder, context)
    binder.lookups.cells.bind_all()
    return context, params.bind(context)


def _read_cells_in(binder: Binder, context: Context) -> None:
    inner = replace(context, within=Definition(s.Name("cell of a table")))  # faults point at it, as at a let's formula
    binder.lookups.cells.read_with(lambda formula: binder.bind_number(formula, inner)[0])


def _rescale_dirichlets(binder: Binder, overrides: Sequence[s.Let], top: Context, context: Context) -> list[Definition]:
    rescaled = []
    for param in binder.declarations.params:
        if param.distribution and param.distribution.function.name == "dirichlet":
            rescaled += _rescale_dirichlet(binder, param, overrides, top, context)
    return rescaled


def _check_overrides(declarations: Declarations, overrides: Sequence[s.Let], diagnostics: Diagnostics) -> None:
    settable = [name for name, line in declarations.names.items() if isinstance(line, s.Let | s.Param)]
    for let in overrides:
        name = let.name.name
        if name not in settable or "." in name:
            other = declarations.all_names.get(name.partition(".")[0])
            hint = suggest(name, settable, "Only a top-level `param` or `let` can be set.")
            if isinstance(other, s.Let):
                hint = f"It is defined on {describe_line(other.span)}, below the top level. Edit it there."
            elif other:
                kind = with_article(noun(other))
                hint = f"`{name.partition('.')[0]}` is {kind}. Only a top-level `param` or `let` can be set."
            message = f"The model has no `{name}` to set."
            if isinstance(other, s.Trait | s.Track):
                message = f"`{name}` is a {noun(other)}, which cannot be set."
                hint = "Have its line read a param, and set that."
            diagnostics.error("undefined", message, let.name.span, hint)


def _rescale_dirichlet(
    binder: Binder, param: s.Param, overrides: Sequence[s.Let], before: Context, after: Context
) -> list[Definition]:
    """If some members of a Dirichlet are set, new definitions of the others, so that all still sum to 1."""
    lets = [let for let in overrides if let.name in param.names]
    changed = [name for name in param.names if any(let.name == name for let in lets)]
    others = [name for name in param.names if name not in changed]
    if not changed or not others:
        return []
    terms, diagnostics = binder.terms, binder.diagnostics
    shares = [binder.bind(name, after) for name in changed]
    rest = terms.apply(Op.REST, terms.total(shares))
    rest_before = terms.apply(Op.REST, terms.total(binder.bind(name, before) for name in changed))
    scale = terms.apply(Op.DIVIDE, rest, rest_before)
    if any(isinstance(term, NumberTerm) and term.value < 0 for term in (rest, *shares)):
        message = "A Dirichlet's members lie between 0 and 1, and sum to 1."
        diagnostics.error("distribution", message, lets[0].span, "Set shares that leave something for the others.")
    rescaled = [Definition(name, term=terms.apply(Op.MULTIPLY, binder.bind(name, before), scale)) for name in others]
    message = f"Setting {join_names(n.name for n in changed)} rescales {join_names(n.name for n in others)}."
    hint = "A Dirichlet's members sum to 1. Set them all to choose each."
    diagnostics.warn("rescaled", message, param.span, hint)
    return rescaled


class _ParamBinder:
    """Makes the inputs in two passes, `declare` and `bind`, since params may read each other in any order."""

    def __init__(self, binder: Binder, sources: SourceProvider) -> None:
        self.binder, self.sources, self.terms, self.diagnostics = binder, sources, binder.terms, binder.diagnostics
        self.inputs: list[Input] = []
        self.joints: list[Joint] = []
        self.indices: dict[str, list[int]] = {}  # each param's inputs: one, or one for each cell of a column
        self.columns: dict[str, tuple[Table, Column]] = {}  # the params that are columns of tables

    def declare(self) -> list[Definition]:
        """Number the inputs, so that any formula can read any of them."""
        definitions = []
        for param in self.binder.declarations.params:
            for name in param.names:
                if param.values and isinstance(param.values[0], s.Unreadable):
                    definitions.append(Definition(name, term=self.terms.fault(None)))
                elif "." not in name.name:
                    definitions.append(Definition(name, term=self._add_input(name.name, name, param)))
                elif isinstance(found := self.binder.lookups.find(name), tuple):
                    table, column = self.columns[name.name] = found
                    is_empty = partial(self.binder.lookups.cells.is_empty, column)
                    self.binder.lookups.uncertain[column] = tuple(
                        self.terms.empty() if is_empty(row) else self._add_input(f"{name.name}[{key}]", name, param)
                        for row, key in enumerate(table.keys)
                    )
                elif found:
                    self.diagnostics.add(found)
        return definitions

    def bind(self, context: Context) -> Inputs:
        """Give each input its base value, range and distribution. A scenario's params read the scenarios' lets too."""
        declarations, in_scenarios = self.binder.declarations, context
        for scenario in declarations.applied:
            in_scenarios = self.binder.enter(in_scenarios, scenario.lines(s.Let))
        contexts = {id(param): in_scenarios for param in declarations.scenario_params}
        for param in declarations.params:
            try:
                if all(name.name in self.indices for name in param.names):
                    self._bind_param(param, contexts.get(id(param), context))
            except ModelError as fault:
                self.diagnostics.add(*fault.diagnostics)
        order = self._dependency_order()
        return Inputs(tuple(self.inputs), order, tuple(self.joints))

    def _add_input(self, label: str, name: s.Name, param: s.Param) -> Term:
        self.indices.setdefault(name.name, []).append(len(self.inputs))
        unbound = self.terms.fault(None)
        self.inputs.append(Input(label, name.name, name.span, unbound, None, None, param.description, param.source))
        return self.terms.input(len(self.inputs) - 1)

    def _bind_param(self, param: s.Param, context: Context) -> None:
        if param.values and len(param.values) != len(param.names):
            message = f"This param has {plural(len(param.names), 'name')} but {plural(len(param.values), 'value')}."
            comma = find_comma_in_number(param.values) or find_comma_in_number(param.values[:2])
            raise ModelError(comma or error("arguments", message, param.span, "Give each name one value."))
        formulas: Sequence[s.Formula | None] = param.values or [None] * len(param.names)

        def line_with(arguments: Mapping[str, Term]) -> ParamLine:
            bind = partial(self.binder.bind_number, context=replace(context, arguments=arguments))
            return ParamLine(param, self.terms, self.sources, self.diagnostics, lambda formula: bind(formula)[0])

        if param.distribution and param.distribution.function.name in JOINTS:
            from_file = param.distribution.function.name == "draws" and not param.values
            if any(name.name in self.columns for name in param.names) and not from_file:
                hint = "Give each column a distribution of its own, such as `beta`, or `draws` without values."
                raise ModelError(error("distribution", "Columns cannot be drawn jointly.", param.span, hint))
            line = line_with({})
            members = {i: replace(n, name=self.inputs[i].name) for n in param.names for i in self.indices[n.name]}
            joint, marginals = bind_joint_distribution(line, members)
            self.joints.append(joint)
            for index, (value, marginal) in zip(members, marginals, strict=True):
                limits = line.limits(value)
                self.inputs[index] = replace(self.inputs[index], value=value, limits=limits, distribution=marginal)
            return
        for name, formula in zip(param.names, formulas, strict=True):
            for index, arguments in zip(self.indices[name.name], self._row_cells(name.name), strict=True):
                line = line_with(arguments)
                given = line.bind(formula) if formula else arguments.get(name.name)
                value, limits, distribution = bind_distribution(line, given)
                self.inputs[index] = replace(self.inputs[index], value=value, limits=limits, distribution=distribution)

    def _row_cells(self, name: str) -> list[dict[str, Term]]:
        """For each input of the param, the cells of its row, which its formulas can read by their columns' names."""
        if name not in self.columns:
            return [{}]
        table, param_column = self.columns[name]
        rows, written = [], self.binder.lookups.cells
        for row in (row for row in range(len(table.keys)) if not written.is_empty(param_column, row)):
            cells = {}
            for column in table.columns:
                if written.is_empty(column, row):
                    message = f"`{table.name}.{column.name}` is empty in the row `{table.keys[row]}`."
                    span = self.inputs[self.indices[name][0]].span
                    term = self.binder.fault("empty-cell", message, span, "Fill the cell in.")
                elif column is not param_column and column in self.binder.lookups.uncertain:
                    term = self.binder.lookups.uncertain[column][row]
                else:
                    term = written.of_cell(column, row)
                cells[f"{table.name}.{column.name}"] = term
            rows.append(cells)
        return rows

    def _dependency_order(self) -> tuple[int, ...]:
        """Sort each input after those that it reads, and report cycles. Joint inputs stay together."""
        members = {joint.members[0]: joint.members for joint in self.joints}
        leader = {member: first for first, joint in members.items() for member in joint}
        reads: nx.DiGraph[int] = nx.DiGraph()
        for index, entry in enumerate(self.inputs):
            reads.add_node(leader.get(index, index))
            for term in entry.terms:
                reads.add_edges_from((leader.get(read, read), leader.get(index, index)) for read in bits(term.inputs))
        for component in list(nx.strongly_connected_components(reads)):
            first = min(component)
            if len(component) > 1 or reads.has_edge(first, first):
                loop = [self.inputs[edge[0]].name for edge in nx.find_cycle(reads.subgraph(component).reverse(), first)]
                message = f"`{loop[0]}` is defined in a circle: {format_circle(loop)}."
                hint = "Give one of these a plain value. For a range around its own value, write `range ±20%`."
                if any(line.span.holds(self.inputs[first].span) for line in self.binder.declarations.scenario_params):
                    hint = f"This line replaces the original. To build on that, write `let {loop[0]} = {loop[0]} * …`."
                self.diagnostics.error("circular", message, self.inputs[first].span, hint)
                reads.remove_edges_from([edge for node in component for edge in reads.in_edges(node)])
                for index in (member for node in component for member in members.get(node, (node,))):
                    broken = self.terms.fault(None)
                    self.inputs[index] = replace(self.inputs[index], value=broken, limits=None, distribution=None)
        order = nx.lexicographical_topological_sort(reads)
        return tuple(member for node in order for member in members.get(node, (node,)))
