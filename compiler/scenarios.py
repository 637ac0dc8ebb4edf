"""Apply scenarios: put them in order, with those that they start from, and work out which of their lines hold.

A scenario's `let` is a scope inside the top level, which lowering enters. Its `param` replaces a top-level line, as
`override` does, so that the params that read it follow it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import networkx as nx

from sojourn.compiler.circles import find_circles, format_circle
from sojourn.compiler.declarations import Declarations, list_members
from sojourn.compiler.families import families_of, unknown_member_error
from sojourn.compiler.overrides import replace_lines
from sojourn.compiler.request import Request
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, describe_line, error, warning
from sojourn.grammar.recursion import Recursion, reachable, run_recursion
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import join_names, suggest

_Bases = Mapping[str, Sequence[str]]  # the scenarios that each starts from


class _Definition(NamedTuple):
    """One name that a scenario's line defines."""

    scenario: str
    line: s.Let | s.Param
    name: s.Name

    @property
    def builds_on_earlier(self) -> bool:
        """As `let price = price * 0.9` does."""
        return isinstance(self.line, s.Let) and self.name in self.line.formula.walk()


def apply_scenarios(declarations: Declarations, request: Request, diagnostics: Diagnostics) -> Declarations:
    """The declarations under the request's scenarios. Raises `ModelError` if the model lacks one of them."""
    if unknown := [name for name in request.scenarios if name not in declarations.scenarios]:
        raise ModelError(*(unknown_scenario_error(name, declarations.scenarios) for name in unknown))
    bases = _check_bases(declarations, diagnostics)
    if not request.scenarios:
        return declarations
    scenarios = [declarations.scenarios[name] for name in _put_in_order(request.scenarios, bases)]
    top_level: Sequence[s.Statement] = declarations.file.body
    for scenario in scenarios:
        if params := [line for line in scenario.lines(s.Param) if _check_param(line, declarations, diagnostics)]:
            top_level = replace_lines(top_level, params, diagnostics)
    holding = {id(line) for line in top_level} | _find_holding_lets(scenarios)
    applied = [replace(each, body=tuple(line for line in each.body if id(line) in holding)) for each in scenarios]
    diagnostics.add(*_warn_of_clashes(scenarios, bases), *_warn_of_set_params(applied, request))
    return declarations.under_scenarios(applied, top_level)


def unknown_scenario_error(name: str, scenarios: Mapping[str, s.Scenario]) -> Diagnostic:
    """The error for a name that is no scenario. A family is none: its members would undo each other."""
    members = list_members(name, scenarios)
    if not members:
        return unknown_member_error("scenario", name, families_of(scenarios))
    hint = f"Choose {join_names(members, 'or', most=4)}. `sojourn scenarios` runs them all."
    return error("unknown-scenario", f"`{name}` is a family of scenarios, which apply one at a time.", hint=hint)


def _check_bases(declarations: Declarations, diagnostics: Diagnostics) -> _Bases:
    """Report unknown scenarios and circles, and give what is left."""
    scenarios = declarations.scenarios
    graph: nx.DiGraph[str] = nx.DiGraph()
    reported = set()  # a family's members share their line
    for name, scenario in scenarios.items():
        for base in scenario.bases:
            if base.name in scenarios:
                graph.add_edge(name, base.name)
            elif base.name not in declarations.faulty_names and base.span not in reported:
                fault = unknown_scenario_error(
                    base.name, {other: each for other, each in scenarios.items() if other != name}
                )
                diagnostics.add(replace(fault, span=base.span))
                reported.add(base.span)
    for component, loop in find_circles(graph, lambda name: scenarios[name].span.position):
        message = f"The scenario `{loop[0]}` starts from itself: {format_circle(loop)}."
        hint = "Move the lines that they share into a scenario of their own, and start from that."
        diagnostics.error("circular", message, scenarios[loop[0]].name.span, hint)
        graph.remove_edges_from(list(graph.subgraph(component).edges))
    return {name: [b.name for b in line.bases if graph.has_edge(name, b.name)] for name, line in scenarios.items()}


def _put_in_order(names: Sequence[str], bases: _Bases) -> list[str]:
    """Each scenario once, after those that it starts from.

    One that is named again moves to that later place, since the later wins. But one that several start from stays
    before them all, so that it undoes none of their changes, unless a list names it after one of them.
    """
    places: dict[str, int] = {}
    started_from: set[str] = set()
    count = 0

    def add(listed: Sequence[str]) -> Recursion[None]:
        nonlocal count
        start = count
        for name in listed:
            if name not in places:
                yield add(bases[name])
                started_from.update(bases[name])
            if name not in started_from or places[name] >= start:
                places[name], count = count, count + 1

    run_recursion(add(names))
    return sorted(places, key=places.__getitem__)


def _check_param(line: s.Param, declarations: Declarations, diagnostics: Diagnostics) -> bool:
    """Whether the line has a param, a let or a table's column to replace. If not, that is reported."""
    replaceable = [name for name, other in declarations.names.items() if isinstance(other, s.Param | s.Let)]
    excused = {*replaceable, *declarations.faulty_names}
    missing = [name for name in line.names if "." not in name.name and name.name not in excused]
    for name in missing:
        hint = suggest(name.name, replaceable, "Declare it at the top level too, with its value in the base case.")
        if other := declarations.names.get(name.name):
            hint = f"That is the {noun(other)} of {describe_line(other.span, name.span)}."
        diagnostics.error("override", f"The top level has no param `{name.name}` to replace.", name.span, hint)
    return not missing


def _list_definitions(scenarios: Sequence[s.Scenario]) -> Iterator[_Definition]:
    for scenario in scenarios:
        for line in scenario.body:
            if isinstance(line, s.Let | s.Param):
                names = line.names if isinstance(line, s.Param) else (line.name,)
                yield from (_Definition(scenario.name.name, line, name) for name in names)


def _find_holding_lets(scenarios: Sequence[s.Scenario]) -> set[int]:
    """The ids of the lets that no later scenario replaces."""
    holding: dict[str, list[int]] = {}
    for definition in _list_definitions(scenarios):
        earlier = holding.get(definition.name.name, []) if definition.builds_on_earlier else []
        holding[definition.name.name] = [*earlier, id(definition.line)] if isinstance(definition.line, s.Let) else []
    return {line for lines in holding.values() for line in lines}


def _warn_of_clashes(scenarios: Sequence[s.Scenario], bases: _Bases) -> Iterator[Diagnostic]:
    """A scenario that redefines what it starts from means to, and so also settles a clash among those."""
    holding: dict[str, list[_Definition]] = {}
    clashes: dict[str, list[tuple[_Definition, _Definition]]] = {}
    for later in _list_definitions(scenarios):
        name = later.name.name
        if name in holding and not later.builds_on_earlier:
            own = reachable([later.scenario], bases.__getitem__)
            clashes[name] = [pair for pair in clashes.get(name, ()) if not {each.scenario for each in pair} <= own]
            clashes[name] += [(earlier, later) for earlier in holding.pop(name) if earlier.scenario not in own][-1:]
        holding.setdefault(name, []).append(later)
    for name, pairs in clashes.items():
        for earlier, later in pairs:
            message = (
                f"The scenarios `{earlier.scenario}` and `{later.scenario}` both define `{name}`. "
                f"The later one, `{later.scenario}`, wins."
            )
            line = describe_line(earlier.line.span, later.line.span)
            hint = f"To build on {line} instead, read `{name}` here: `let {name} = {name} * …`."
            yield warning("scenario-clash", message, later.name.span, hint)


def _warn_of_set_params(applied: Sequence[s.Scenario], request: Request) -> Iterator[Diagnostic]:
    for scenario, line, name in _list_definitions(applied):
        if isinstance(line, s.Param) and name.name in request.replaced:
            message = f"The scenario `{scenario}` and `--set` both define `{name.name}`. `--set` wins."
            yield warning("scenario-clash", message, name.span, "For the scenario's value, leave out that `--set`.")
