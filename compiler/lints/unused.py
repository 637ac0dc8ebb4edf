"""Warn of definitions that nothing reads, and of unknown names in formulas that are never taken."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from sojourn.compiler.binding.binder import BindingRecord
from sojourn.compiler.binding.unknown import BUILT_IN, CALLABLE
from sojourn.compiler.declarations import Declarations, noun
from sojourn.compiler.graph import Graph
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, Span, describe_line
from sojourn.grammar.wording import nearest, suggest

_MOST_HINTS = 50


def _names(formulas: Iterable[s.Formula]) -> Iterator[s.Name]:
    return (part for formula in formulas for part in formula.walk() if isinstance(part, s.Name))


def _root(name: s.Name) -> str:
    return name.name.partition(".")[0]


def warn_of_unused(
    declarations: Declarations,
    graph: Graph,
    bindings: BindingRecord,
    scenarios: Sequence[s.Scenario],
    overrides: Sequence[s.Let],
    diagnostics: Diagnostics,
) -> None:
    file = declarations.file
    lines = list(file.walk())
    expanded = {id(node["text"]) for node in graph.nodes.values()}
    idle = [other for other in declarations.scenarios.values() if other not in scenarios]
    unused_subtrees = [subtree for subtree in declarations.subtrees.values() if id(subtree) not in expanded]
    unentered = {d.span for d in diagnostics if d.code == "unreachable"}
    dormant = [
        *idle,
        *unused_subtrees,
        *(c.text for c in declarations.chains.values() if c.name and c.span in unentered),
    ]
    skipped = {id(line) for holder in dormant for line in holder.walk()}
    mentioned = {_root(name) for line in lines for name in _names(line.formulas())}

    # What this run did not bind may still read a name: an `if` not taken, another scenario, a line with a fault.
    unbound = [
        *bindings.untaken.values(),
        *(f for holder in dormant for line in holder.walk() for f in line.formulas()),
    ]
    unbound += [f for line in lines for f in line.formulas() if isinstance(f, s.Unreadable)]
    unbound += [f for line in lines if isinstance(line, s.Compare | s.Measure) for f in line.formulas()]
    excused = {_root(name) for name in _names(unbound)}
    scenario_lets = [let for scenario in scenarios for let in scenario.lines(s.Let)]
    replaced = {let.name.name for let in (*overrides, *scenario_lets)}
    lets = [line for line in lines if isinstance(line, s.Let)]
    excused = _closure(
        excused | {_root(n) for let in lets if let.name.name in replaced for n in _names([let.formula])}, lets
    )
    if diagnostics.failed:
        excused |= mentioned | {d.hint.split("`")[1] for d in diagnostics if d.hint.startswith("Did you mean `")}

    unread: list[tuple[s.Name, s.Statement]] = []
    for line in lines:
        if isinstance(line, s.Param):
            names = [name for name in line.names if "." not in name.name]
            together = line.distribution and line.distribution.function.name == "dirichlet"
            if not (together and any(name.span in bindings.read for name in names)):
                unread += [(name, line) for name in names if name.span not in bindings.read]
        elif isinstance(line, s.Let | s.Table) and line.name.span not in bindings.read and id(line) not in skipped:
            unread.append((line.name, line))
    unread = [
        (name, line)
        for name, line in unread
        if not (name.name in replaced and declarations.names.get(name.name) is line)
    ]
    unread += [(let.name, let) for let in overrides if let.name.span not in bindings.read and not diagnostics.failed]
    superseded = _warn_of_superseded(scenarios, diagnostics)
    unread = [(name, line) for name, line in unread if name.name not in excused and name.span not in superseded]
    unread += [(let.name, let) for other in idle for let in other.lines(s.Let) if let.name.name not in mentioned]
    unread += [(subtree.name, subtree) for subtree in unused_subtrees if not diagnostics.failed]
    unread += [(trait.name, trait) for name, trait in declarations.traits.items() if name not in mentioned]
    for count, (name, line) in enumerate(unread):
        hint = "Use it, or remove it."
        if name.name in mentioned:
            hint = "Wherever that name is read, another definition applies, or the reader is itself unused."
        elif count < _MOST_HINTS and (near := nearest(name.name, mentioned & declarations.everywhere.keys())):
            hint = f"Did you mean `{near}`?"
        diagnostics.warn("unused", f"Nothing reads the {noun(line)} `{name.name}`.", name.span, hint)

    for let in overrides:
        for other in lets:
            own = other.name.name == let.name.name and other.name.span in bindings.read
            if own and declarations.names.get(let.name.name) is not other and other.name not in _names([other.formula]):
                message = f"`{let.span.text}` does not apply under this line, which defines `{let.name.name}` anew."
                diagnostics.warn("set-hidden", message, other.name.span, "To change it there too, edit this line.")

    paid = {line.payoff.name for line in lines if isinstance(line, s.Pay)}
    for name_paid, payoff in declarations.payoffs.items():
        if name_paid not in paid and not diagnostics.failed:
            hint = f"Add a line such as `{name_paid} = 1` to a state or branch."
            diagnostics.warn("unused", f"Nothing pays `{name_paid}`, so its total is 0.", payoff.name.span, hint)
    changed = {line.name.name for line in lines if isinstance(line, s.Set)}
    for track in (track for name, track in declarations.tracks.items() if name not in changed):
        if not diagnostics.failed:
            message = f"Nothing sets `{track.name.name}`, so it keeps its first value."
            hint = f"Add a line such as `set {track.name.name} = 1` to a branch, or make it a `let`."
            diagnostics.warn("unused", message, track.name.span, hint)
    _warn_of_unknown(declarations, bindings, lines, diagnostics)


def _warn_of_superseded(scenarios: Sequence[s.Scenario], diagnostics: Diagnostics) -> set[Span]:
    """Warn of each let that a later scenario replaces, and give the places of their names."""
    superseded = set()
    latest: dict[str, tuple[s.Scenario, s.Let]] = {}
    for scenario in scenarios:
        for let in scenario.lines(s.Let):
            name = let.name.name
            if name in latest and let.name not in let.formula.walk():
                earlier, replaced = latest[name]
                superseded.add(replaced.name.span)
                message = (
                    f"The scenarios `{earlier.name.name}` and `{scenario.name.name}` both define `{name}`. "
                    f"The later one, `{scenario.name.name}`, wins."
                )
                line = describe_line(replaced.span, let.span)
                hint = f"To build on {line} instead, read `{name}` here: `let {name} = {name} * …`."
                diagnostics.warn("scenario-clash", message, let.name.span, hint)
            latest[name] = scenario, let
    return superseded


def _closure(names: set[str], lets: list[s.Let]) -> set[str]:
    reads: dict[str, set[str]] = {}
    for let in lets:
        reads.setdefault(let.name.name, set()).update(map(_root, _names([let.formula])))
    stack = list(names)
    while stack:
        new = reads.get(stack.pop(), set()) - names
        names |= new
        stack += new
    return names


def _warn_of_unknown(
    declarations: Declarations, bindings: BindingRecord, lines: list[s.Statement], diagnostics: Diagnostics
) -> None:
    parameters = {p.name for line in lines if isinstance(line, s.Let | s.Subtree) for p in line.parameters}
    known = {*declarations.everywhere, *parameters, *CALLABLE, *BUILT_IN}
    reported = {diagnostic.span for diagnostic in diagnostics}
    for name in _names(bindings.untaken.values()):
        if _root(name) not in known and name.span not in reported:
            message = f"`{name.name}` is not defined. It does no harm yet, as this part of the formula is never taken."
            diagnostics.warn("undefined", message, name.span, suggest(name.name, known, "Define it, or remove it."))
