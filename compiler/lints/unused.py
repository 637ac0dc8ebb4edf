"""Warn of definitions that nothing reads, and of unknown names in formulas that are never taken."""

from sojourn.compiler.binding.factors import names_read
from sojourn.compiler.binding.unknown import BUILT_IN, CALLABLE
from sojourn.compiler.declarations import Declarations, by_name
from sojourn.compiler.pipeline import CompiledModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.recursion import reachable
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import did_you_mean, nearest, suggest, suggested_name

_MAX_HINTS = 50


def warn_of_unused(model: CompiledModel, diagnostics: Diagnostics, *, in_used_files: bool = False) -> None:
    """Warn of each definition that this run does not read, unless another run or another model might."""
    declarations, bindings, overrides = model.declarations, model.bindings, model.request.overrides
    lines = declarations.lines
    expanded = {id(node["text"]) for node in model.graph.nodes.values()}
    unselected, superseded = _find_idle_lines(declarations)
    unused_subtrees = [subtree for subtree in declarations.subtrees.values() if id(subtree) not in expanded]
    unreachable = {diagnostic.span for diagnostic in diagnostics if diagnostic.code == "unreachable"}
    unentered = [chain.text for chain in declarations.chains.values() if chain.name and chain.span in unreachable]
    dormant = [line for block in (*unselected, *superseded, *unused_subtrees, *unentered) for line in block.walk()]
    skipped, superseded_spans = {id(line) for line in dormant}, {line.span for line in superseded}
    mentioned = {part.root for _, part in declarations.subformulas if isinstance(part, s.Name)}
    replaced = {let.name.name for let in overrides} | model.scenario_lets.keys()
    excused = _find_read_elsewhere(model, lines, dormant, replaced)
    if diagnostics.failed:
        excused |= mentioned | {meant for fault in diagnostics if (meant := suggested_name(fault.hint))}

    unread: list[tuple[s.Name, s.Statement]] = []
    for line in (line for line in lines if id(line) not in skipped):
        if isinstance(line, s.Param):
            names = [name for name in line.names if "." not in name.name]
            is_dirichlet = line.distribution and line.distribution.function.name == "dirichlet"
            if not (is_dirichlet and any(name.span in bindings.read for name in names)):
                unread += [(name, line) for name in names if name.span not in bindings.read]
        elif (isinstance(line, s.Let | s.Table) and line.name.span not in bindings.read) or (
            isinstance(line, s.For) and line.name.span not in bindings.read and line.span not in superseded_spans
        ):
            unread.append((line.name, line))
    original = {name: declarations.names.get(name) for name in replaced}  # unread only because they are replaced
    unread = [(name, line) for name, line in unread if line is not original.get(name.name)]
    unread += [(let.name, let) for let in overrides if let.name.span not in bindings.read and not diagnostics.failed]
    unread = [(name, line) for name, line in unread if name.name not in excused]
    unread += [(let.name, let) for other in unselected for let in other.definitions() if let.name.name not in mentioned]
    unread += [(subtree.name, subtree) for subtree in unused_subtrees if not diagnostics.failed]
    unread += [(trait.name, trait) for name, trait in declarations.traits.items() if name not in mentioned]
    unread = [(name, line) for name, line in unread if in_used_files or not name.span.source.included]
    _report_unread(unread, mentioned, declarations, diagnostics)
    if overrides:
        _warn_of_hidden_overrides(model, [let for line in lines for let in line.definitions()], diagnostics)
    if not diagnostics.failed:
        _warn_of_unassigned(declarations, lines, diagnostics)
    if bindings.untaken:
        _warn_of_unknown(model, lines, diagnostics)


def _find_read_elsewhere(
    model: CompiledModel, lines: list[s.Statement], dormant: list[s.Statement], replaced: set[str]
) -> set[str]:
    """The names read by what this run did not bind: an `if` not taken, another scenario, a line with a fault."""
    unbound = [*model.bindings.untaken.values(), *(formula for line in dormant for formula in line.formulas())]
    unbound += [part for _, part in model.declarations.subformulas if isinstance(part, s.Unreadable)]
    unbound += [part for line in lines if isinstance(line, s.Compare | s.Measure) for part in line.formulas()]
    read = {name.root for name in s.find_names(unbound)}
    families = [line for line in lines if isinstance(line, s.Variant) and line.lines(s.For)]
    read |= {name for family in families for name in names_read(family, model.declarations)}
    lets = [line for line in lines if isinstance(line, s.Let)]
    read |= {name.root for name in s.find_names(let.formula for let in lets if let.name.name in replaced)}
    return _add_dependencies(read, lets)


def _report_unread(
    unread: list[tuple[s.Name, s.Statement]], mentioned: set[str], declarations: Declarations, diagnostics: Diagnostics
) -> None:
    for count, (name, line) in enumerate(unread):
        hint = "Use it, or remove it."
        if isinstance(line, s.For):
            hint = "Members that differ only in it give the same results. Use it in a formula, or remove it."
        elif name.name in mentioned:
            hint = "Wherever that name is read, another definition applies, or the reader is itself unused."
        elif count < _MAX_HINTS and (near := nearest(name.name, mentioned & declarations.all_names.keys())):
            hint = did_you_mean(near)
        diagnostics.warn("unused", f"Nothing reads the {noun(line)} `{name.name}`.", name.span, hint)


def _warn_of_hidden_overrides(model: CompiledModel, lets: list[s.Let | s.For], diagnostics: Diagnostics) -> None:
    for override in model.request.overrides:
        name = override.name.name
        for let in lets:
            is_read = let.name.name == name and let.name.span in model.bindings.read
            is_inner = let is not model.declarations.names.get(name)
            if is_read and is_inner and let.name not in s.find_names(let.formulas()):
                message = f"`{override.span.text}` does not apply under this line, which defines `{name}` anew."
                diagnostics.warn("set-hidden", message, let.name.span, "To change it there too, edit this line.")


def _warn_of_unassigned(declarations: Declarations, lines: list[s.Statement], diagnostics: Diagnostics) -> None:
    paid = {line.payoff.name for line in lines if isinstance(line, s.Pay)}
    for name, payoff in declarations.payoffs.items():
        if name not in paid and not payoff.span.source.included:
            hint = f"Add a line such as `{name} = 1` to a state or branch."
            diagnostics.warn("unused", f"Nothing pays `{name}`, so its total is 0.", payoff.name.span, hint)
    changed = {line.name.name for line in lines if isinstance(line, s.Set)}
    for name, track in declarations.tracks.items():
        if name not in changed and not track.span.source.included:
            hint = f"Add a line such as `set {name} = 1` to a branch, or make it a `let`."
            diagnostics.warn("unused", f"Nothing sets `{name}`, so it keeps its first value.", track.name.span, hint)


def _find_idle_lines(declarations: Declarations) -> tuple[list[s.Scenario], list[s.Statement]]:
    """The scenarios that this run does not apply, and the lines that those it does apply have replaced."""
    applied = by_name(declarations.applied)
    in_force = {scenario.family or name for name, scenario in applied.items()}
    unselected = [scenario for scenario in declarations.file.lines(s.Scenario) if scenario.name.name not in in_force]
    written = [
        line for owner in (declarations.file, *map(declarations.scenarios.__getitem__, applied)) for line in owner.body
    ]
    holding = {id(line) for line in (*declarations.params, *declarations.lets)}
    holding |= {id(line) for scenario in declarations.applied for line in scenario.body}
    return unselected, [line for line in written if isinstance(line, s.Let | s.Param) and id(line) not in holding]


def _add_dependencies(names: set[str], lets: list[s.Let]) -> set[str]:
    reads: dict[str, set[str]] = {}
    for let in lets:
        reads.setdefault(let.name.name, set()).update(name.root for name in s.find_names([let.formula]))
    return reachable(names, lambda name: reads.get(name, ()))


def _warn_of_unknown(model: CompiledModel, lines: list[s.Statement], diagnostics: Diagnostics) -> None:
    parameters = {p.name for line in lines if isinstance(line, s.Let | s.Subtree) for p in line.parameters}
    parameters |= {part.index.name for _, part in model.declarations.subformulas if isinstance(part, s.Reduction)}
    known = {*model.declarations.all_names, *parameters, *CALLABLE, *BUILT_IN}
    reported = {diagnostic.span for diagnostic in diagnostics}
    for name in s.find_names(model.bindings.untaken.values()):
        if name.root not in known and name.span not in reported:
            message = f"`{name.name}` is not defined. It does no harm yet, as this part of the formula is never taken."
            diagnostics.warn("undefined", message, name.span, suggest(name.name, known, "Define it, or remove it."))
