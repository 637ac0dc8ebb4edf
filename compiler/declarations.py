"""Sort a file's lines by what they declare, and report those that are misplaced or repeated."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from operator import is_
from typing import NamedTuple, Self, TypeVar, cast

from sojourn.compiler.parts import check_part_declarations, find_parts
from sojourn.grammar import syntax as s
from sojourn.grammar.ambiguous_lines import resolve_ambiguous_lines
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Span, describe_line, error
from sojourn.grammar.recursion import reachable
from sojourn.grammar.statements import ALLOWED_CHILDREN, KIND_BY_KEYWORD, KIND_BY_NODE, StatementKind, noun
from sojourn.grammar.wording import join_names, join_words, suggest

LANGUAGE_VERSION = 1
D = TypeVar("D", bound=s.Declaration)
StateSets = dict[str, tuple[int, ...]]  # the indices of the states that each state's or group's name stands for

_OWN_NAMESPACE = (s.Strategy, s.Subgroup, s.Scenario)  # their names clash only with others of their kind
_NOT_SETTINGS = (s.Version, s.Compare, s.Branches, s.Tunnels, s.Diagram)
_NOT_A_LET_HINTS = {
    s.Trait: "To change it here, have its distribution read a let, and define that.",
    s.Payoff: "To pay it, leave out `let`.",
    s.Track: "To change it, write `set` in place of `let`.",
}


def find_line(statement: s.Statement, kind: type[s.S]) -> s.S | None:
    """The line of this class under the statement, if any. A second one has been reported as a duplicate."""
    return next(iter(statement.lines(kind)), None)


def list_members(family: str, declared: Mapping[str, s.Variant]) -> list[str]:
    """The names of this family's members: none if it is no family."""
    return [name for name, each in declared.items() if each.family == family]


def by_name(declarations: Iterable[D]) -> dict[str, D]:
    """Declarations by their names, in order. Of two with one name, the first counts."""
    first: dict[str, D] = {}
    for declaration in declarations:
        first.setdefault(declaration.name.name, declaration)
    return first


@dataclass(frozen=True, eq=False)
class DeclaredChain:
    """A Markov chain as it is written. The unnamed one is the file itself."""

    name: str | None
    text: s.Statement  # its `markov` line, or the file
    file: s.File

    @cached_property
    def states(self) -> dict[str, s.State]:
        """The `state` lines by name, in the order of the text. Each has its groups' payoff lines after its own."""
        states = by_name(self.text.lines(s.State))
        for name, group in self.groups.items():
            if pays := tuple(group.lines(s.Pay)):
                states |= {key: replace(states[key], body=states[key].body + pays) for key in self.members[name]}
        return states

    @cached_property
    def index(self) -> dict[str, int]:
        """Each state's position in the chain."""
        return {name: index for index, name in enumerate(by_name(self.text.lines(s.State)))}

    @cached_property
    def groups(self) -> dict[str, s.Group]:
        """The chain's own groups, and each top-level group whose members it has."""
        groups = by_name(self.text.lines(s.Group))
        waiting = by_name(self.file.lines(s.Group))
        while ready := [
            name
            for name, group in waiting.items()
            if all(member.name in self.index or member.name in groups for member in group.members)
        ]:
            for name in ready:
                groups.setdefault(name, waiting.pop(name))
        return groups

    @cached_property
    def members(self) -> dict[str, list[str]]:
        """The states of each group, with the groups in it expanded. Each comes once, in the chain's order."""

        def listed(name: str) -> list[str]:
            return [member.name for member in self.groups[name].members] if name in self.groups else []

        inside = {name: reachable(set(listed(name)), listed) for name in self.groups}
        return {name: sorted(found & self.index.keys(), key=self.index.__getitem__) for name, found in inside.items()}

    @cached_property
    def state_sets(self) -> StateSets:
        """What `count` can count in this chain: each state, and each group with the groups in it expanded."""
        sets: StateSets = {name: (index,) for name, index in self.index.items()}
        for name, states in self.members.items():
            sets.setdefault(name, tuple(self.index[state] for state in states))
        return sets

    @cached_property
    def partitioned(self) -> bool:
        """Whether this is a partitioned survival model, whose states have shares instead of jumps."""
        return any(state.lines(s.Share) for state in self.states.values())

    @cached_property
    def start(self) -> s.Start | None:
        """The `start` line. A partitioned chain may leave it out, since its shares say where people start."""
        written = find_line(self.text, s.Start)
        return s.Start(s.Name(next(iter(self.states)))) if self.partitioned and not written else written

    @property
    def span(self) -> Span:
        """Where a diagnostic about the whole chain points: its `markov` line, or its first state."""
        return self.text.span if self.name or not self.states else next(iter(self.states.values())).span

    @property
    def title(self) -> str:
        """How a message that opens with this chain names it."""
        return f"The chain `{self.name}`" if self.name else "The chain"

    def setting(self, kind: type[s.S]) -> s.S | None:
        """The chain's own line of this class, such as `horizon`, or else the top level's."""
        return cast("s.S | None", self._first_lines.get(kind))

    @cached_property
    def _first_lines(self) -> dict[type[s.Statement], s.Statement]:
        return {type(line): line for owner in (self.file, self.text) for line in reversed(owner.body)}

    @cached_property
    def measures(self) -> dict[str, s.Measure]:
        """The chain's own `measure` lines by name, and then the top level's."""
        return by_name([*self.text.lines(s.Measure), *self.file.lines(s.Measure)])

    def has_faulty_line(self, word: str) -> bool:
        """Whether a faulty line seems to start with this keyword, so that its absence need not be reported too."""
        lines = self.text.lines(s.Skipped) + self.file.lines(s.Skipped)
        return any(line.word[:3] == word[:3] for line in lines)


class Declarations:
    """A model's valid lines, sorted by what they declare. Building it reports those that are misplaced or repeated."""

    def __init__(self, file: s.File, diagnostics: Diagnostics) -> None:
        check_version(file)
        file = drop_invalid_lines(resolve_ambiguous_lines(file), diagnostics)
        self.diagram = find_line(file, s.Diagram) or s.Diagram()  # kept out of `file`, so that no result can read it
        self.file = file = replace(file, body=tuple(line for line in file.body if not isinstance(line, s.Diagram)))
        self.lines = list(file.walk())  # at any depth, from the file itself on
        self.subformulas = s.list_subformulas(self.lines)
        self._define(file.body)
        self.applied: list[s.Scenario] = []  # the scenarios of this run, in order, with those of their lines that hold
        self.tables = by_name(file.lines(s.Table))
        self.payoffs = by_name(line for line in file.lines(s.Payoff) if not line.is_part)
        self.parts = find_parts(file, self.payoffs)
        self.accounts = self.payoffs | self.parts  # all that has a total
        self.outcomes = by_name(file.lines(s.Outcome))
        self.tracks = by_name(file.lines(s.Track))
        self.traits = by_name(file.lines(s.Trait))
        self.subtrees = by_name(file.lines(s.Subtree))
        self.subgroups = by_name(file.lines(s.Subgroup))
        self.scenarios = by_name(file.lines(s.Scenario))
        self.strategies = by_name(file.lines(s.Strategy)) or {"base": s.Strategy(s.Name("base"), span=file.span)}
        self.written_strategies = self.strategies  # with a family as one, also after `with_members`
        self.chains: dict[str | None, DeclaredChain] = {None: DeclaredChain(None, file, file)}
        self.chains |= {name: DeclaredChain(name, text, file) for name, text in by_name(file.lines(s.Markov)).items()}
        self.calibrated = list(dict.fromkeys(name for line in file.lines(s.Calibrate) for name in line.names))
        self._check_names(diagnostics)
        self._check_chains(diagnostics)
        self._check_paying_groups(diagnostics)
        check_part_declarations(file, self.payoffs, diagnostics)
        if not any(isinstance(line, s.Strategy | s.Start | s.State | s.Markov | s.Skipped) for line in file.body):
            hint = "Add a `strategy`, or states and a `start`. `sojourn new` writes a model to begin from."
            diagnostics.error("empty", "This model has nothing to run.", file.span, hint)

    def _define(self, top_level: Sequence[s.Statement]) -> None:
        self.params = [line for line in top_level if isinstance(line, s.Param)]
        self.lets = [line for line in top_level if isinstance(line, s.Let)]
        shared = [line for line in reversed(top_level) if not isinstance(line, _OWN_NAMESPACE)]
        self.names = {name.name: line for line in shared for name in _declared_names(line)}  # the first counts

    def under_scenarios(self, applied: list[s.Scenario], top_level: Sequence[s.Statement]) -> "Declarations":
        """A copy with these scenarios, whose params have taken their places in `top_level`. `file` stays as written."""
        changed = copy(self)
        changed.applied = applied
        changed._define(top_level)
        changed.all_names = self.all_names | changed.names
        return changed

    @property
    def scenario_params(self) -> list[s.Param]:
        """Those of the `params` that come from the applied scenarios."""
        return [line for scenario in self.applied for line in scenario.lines(s.Param)]

    def with_members(
        self, strategies: dict[str, s.Strategy], subgroups: dict[str, s.Subgroup], scenarios: dict[str, s.Scenario]
    ) -> Self:
        """A copy that lists the members of families in their place. `file` stays as it was written."""
        expanded = copy(self)
        expanded.strategies, expanded.subgroups, expanded.scenarios = strategies, subgroups, scenarios
        return expanded

    @cached_property
    def targets(self) -> list[tuple[s.Target, s.Statement]]:
        """The `target` lines in the order of the text, each with the file, strategy or subgroup that holds it."""
        owners = (self.file, *self.strategies.values(), *self.subgroups.values())
        targets = ((line, owner) for owner in owners for line in owner.lines(s.Target))
        return sorted(targets, key=lambda pair: pair[0].span.position)

    @cached_property
    def all_names(self) -> dict[str, s.Statement]:
        """Every declared name, in whatever scope, with its first declaration."""
        names = dict(self.names)
        for statement in self.lines:
            if isinstance(statement, s.Declaration) and not isinstance(statement, (*_OWN_NAMESPACE, s.Markov)):
                names.setdefault(statement.name.name, statement)
        return names

    @cached_property
    def faulty_names(self) -> set[str]:
        """The names that a faulty line may have declared. Their uses are not reported as errors too."""
        names = {line.name.name for line in self.lines if isinstance(line, s.Let) and _is_unreadable(line)}
        return names | {line.declares for line in self.lines if isinstance(line, s.Skipped)}

    def _check_names(self, diagnostics: Diagnostics) -> None:
        for statement in self.lines[1:]:
            for let in statement.definitions():
                other = self.names.get(let.name.name)
                if other and not isinstance(other, s.Let | s.Param):
                    line = describe_line(other.span, let.span)
                    message = f"`{let.name.name}` is already the {noun(other)} of {line}."
                    hint = _NOT_A_LET_HINTS.get(type(other), "Choose another name.")
                    if isinstance(let, s.For):
                        hint = "Choose another name."
                    elif isinstance(other, s.Track) and s.Set not in ALLOWED_CHILDREN[type(statement)]:
                        hint = "For another first value here, let the `track` line read a `let`, and define that."
                    diagnostics.error("duplicate", message, let.name.span, hint)
        # Such an argument would hide every `set` in the subtree from the formulas beside it.
        for name in (name for subtree in self.subtrees.values() for name in subtree.parameters):
            if track := self.tracks.get(name.name):
                message = f"`{name.name}` is already the tracker of {describe_line(track.span, name.span)}."
                hint = "A subtree reads and sets a tracker without an argument. Remove this one, or rename it."
                diagnostics.error("duplicate", message, name.span, hint)

    def _check_paying_groups(self, diagnostics: Diagnostics) -> None:
        """A top-level group whose states lie in several chains belongs to none, so nobody would pay its lines."""
        chains = self.chains.values()
        known = {name for chain in chains for name in (*chain.index, *chain.groups)}
        for group in (group for group in self.file.lines(s.Group) if group.lines(s.Pay)):
            name = group.name.name
            owners = [chain for chain in chains if chain.groups.get(name) is group]
            listed = {member.name for member in group.members} & known
            if not any(all(chain.state_sets.get(member) for member in listed) for chain in owners):
                message = f"`{name}` has payoffs, so its states must all be in one chain that has no `{name}` itself."
                diagnostics.error("misplaced", message, group.name.span, "Give each chain a group of its own.")

    def _check_chains(self, diagnostics: Diagnostics) -> None:
        for chain in self.chains.values():
            for group in chain.text.lines(s.Group):
                chains = self.chains.values() if chain.name is None else [chain]
                known = {name for other in chains for name in (*other.states, *other.groups)}
                for member in group.members:
                    if member.name not in known:
                        hint = suggest(member.name, known, "A group lists states of its chain.")
                        diagnostics.error("unknown-state", f"There is no state `{member.name}`.", member.span, hint)
            if not chain.states:
                if chain.name:
                    diagnostics.error("empty", f"{chain.title} has no states.", chain.span, "Indent them under it.")
                continue
            if not chain.setting(s.Horizon) and not chain.has_faulty_line("horizon"):
                message = f"{chain.title} has no horizon, so it would never end."
                diagnostics.error("no-horizon", message, chain.span, "Add a line such as `horizon 30 years`.")
            timing = chain.setting(s.Timing)
            if not timing and not chain.has_faulty_line("timing"):
                message = f"{chain.title} has no `timing`: it must say when in a cycle the states' payoffs are counted."
                methods = join_names(["start", "end", "within_cycle", "simpson"], "or")
                hint = f"Add `timing half_cycle` for the half-cycle correction, or choose {methods}."
                diagnostics.error("no-timing", message, chain.span, hint)
            if not timing or timing.method != "within_cycle":
                continue
            for state in chain.states.values():
                for pay in state.lines(s.Pay):
                    if pay.when in ("initial", "final"):
                        message = f"`{pay.when}` has no meaning with `timing within_cycle`."
                        hint = "Pay a one-off amount on a branch, or use `timing half_cycle`."
                        diagnostics.error("misplaced", message, pay.span, hint)


def check_version(file: s.File) -> None:
    """Raise `ModelError` if the file is written in another version of the language."""
    version = find_line(file, s.Version)
    if version and version.number.value != LANGUAGE_VERSION:
        message = f"This model is in version {version.number.spelling} of the language."
        hint = f"This Sojourn reads version {LANGUAGE_VERSION}. Install a newer one."
        raise ModelError(error("version", message, version.number.span, hint))


def _declared_names(statement: s.Statement) -> tuple[s.Name, ...]:
    if isinstance(statement, s.Param):
        return statement.names
    return (statement.name,) if isinstance(statement, s.Declaration) else ()


def drop_invalid_lines(parent: s.S, diagnostics: Diagnostics) -> s.S:
    """Report the misplaced and repeated lines under a statement, and give it back without them."""
    if not parent.body:
        return parent
    kept = []
    seen: dict[object, s.Statement] = {}
    for line in (line for line in parent.body if not isinstance(line, s.Comment)):
        if isinstance(line, s.Skipped) or _is_unreadable(parent):
            kept.append(line)
            continue
        if not _check_placement(line, parent, diagnostics):
            parts = (part for inner in line.walk() for formula in inner.formulas() for part in formula.walk())
            unreadable = s.Unreadable(tuple(part for part in parts if isinstance(part, s.Name)), span=line.span)
            names = [line.payoff] if isinstance(line, s.Pay) else _declared_names(line)
            kept.append(s.Skipped(noun(line).strip("`"), unreadable, names[0].name if names else "", span=line.span))
            continue
        _check_declared_names(line, diagnostics)
        repeated = False
        for key, subject, span in list_unique_keys(line):
            if key in seen:
                repeated = True
                message = f"{subject} is already given on {describe_line(seen[key].span, span)}."
                diagnostics.error("duplicate", message, span, _duplicate_hint(line))
            seen.setdefault(key, line)
        if not repeated or isinstance(line, s.Branch):
            kept.append(drop_invalid_lines(line, diagnostics))
    is_same = len(kept) == len(parent.body) and all(map(is_, kept, parent.body))
    return parent if is_same else replace(parent, body=tuple(kept))


def _duplicate_hint(line: s.Statement) -> str:
    if isinstance(line, s.Pay):
        return "Add the two amounts on one line."
    return "Keep one of them." if KIND_BY_NODE[type(line)].once else "Remove one of them, or give it another name."


def _is_unreadable(statement: s.Statement) -> bool:
    return isinstance(statement, s.Let) and isinstance(statement.formula, s.Unreadable)


class LineKey(NamedTuple):
    """Something that a line gives: a name, a setting or an amount."""

    identity: object  # equal for lines that give the same
    subject: str  # how a message that opens with it names it
    span: Span


def list_unique_keys(line: s.Statement) -> list[LineKey]:
    """What no sibling of this line may repeat."""
    if isinstance(line, s.DiagramSetting):
        return [LineKey((s.DiagramSetting, line.keyword), f"The `{line.keyword}` line", line.span)]
    if KIND_BY_NODE[type(line)].once:
        return [LineKey(type(line), f"The {noun(line)}", line.span)]
    if isinstance(line, s.Pay):
        return [LineKey((line.when, line.name), f"The amount of `{line.name}`", line.name_span)]
    if isinstance(line, s.Branch) and line.option:
        return [LineKey((s.Branch, line.option.name), f"The option `{line.option.name}`", line.option.span)]
    namespace = type(line) if isinstance(line, _OWN_NAMESPACE) else None
    return [LineKey((namespace, name.name), f"The name `{name.name}`", name.span) for name in _declared_names(line)]


def _check_declared_names(line: s.Statement, diagnostics: Diagnostics) -> None:
    parameters = line.parameters if isinstance(line, s.Let | s.Subtree) else ()
    for index, name in enumerate(parameters):
        if name in parameters[:index]:
            diagnostics.error("duplicate", f"`{name.name}` is listed twice.", name.span, "Rename one of them.")
    for name in (*_declared_names(line), *parameters):
        if name.name.startswith("_"):
            message = f"`{name.name}` cannot be declared: names that start with `_` are built in."
            diagnostics.error("reserved-name", message, name.span, "Start the name with a letter.")


def _diagram_line_meant(line: s.Statement, parent: s.Statement) -> StatementKind | None:
    """The kind of line meant by `direction = right` or `diagram:`, which parse as a payoff and a branch."""
    if isinstance(line, s.Pay) and isinstance(parent, s.Diagram):
        kind = KIND_BY_KEYWORD.get(line.name)
    else:
        kind = KIND_BY_KEYWORD.get(line.label) if isinstance(line, s.Branch) else None
    return kind if kind and type(parent) in kind.parents and s.Diagram in (kind.node, type(parent)) else None


def _check_placement(line: s.Statement, parent: s.Statement, diagnostics: Diagnostics) -> bool:
    """Whether the line may stand under this parent. If it may not, that is reported."""
    if isinstance(line, s.Pay) and line.when and not isinstance(parent, KIND_BY_KEYWORD[line.when].parents):
        message = f"`{line.when}` payoffs belong directly in a state."
        hint = f"Move it there, or leave out `{line.when}` to pay it on this branch."
        if isinstance(parent, s.Group):
            hint = "Here it is unclear whether a jump between the group's states pays. Write it in each state."
    elif isinstance(line, s.Branch) and isinstance(parent, s.Branch | s.Start) and parent.target:
        message = "A jump cannot have branches of its own."
        hint = "Line this one up with the jump above, or make that a labelled branch, as in `survives: #`."
    elif isinstance(line, ALLOWED_CHILDREN[type(parent)]):
        return True
    elif setting := _diagram_line_meant(line, parent):
        message = (
            f"The `{setting.keyword}` line takes no `{'=' if isinstance(line, s.Pay) else ':'}` after its keyword."
        )
        hint = f"Such a line looks like this: `{setting.example}`."
    elif isinstance(parent, s.File | s.Markov | s.Subgroup | s.Scenario) and isinstance(line, s.Pay):
        name = line.name
        message = f"`{name} = …` pays a payoff, and can stand only under a strategy, state, group or branch."
        hint = "To pay it, indent it under the one that pays."
        if not line.part:
            hint = f"To define `{name}`, write `let {name} = …`. {hint}"
        if not line.part and isinstance(parent, s.Scenario):
            hint = f"To change a param in this scenario, write `param {name} = …`. For a let, write `let {name} = …`."
        setting = KIND_BY_KEYWORD.get(name)
        if setting and setting.once and s.Diagram not in setting.parents and setting.node not in _NOT_SETTINGS:
            hint = f"If this is the `{name}` line, leave out the `=`. {hint}"
    elif isinstance(line, ALLOWED_CHILDREN[s.File]):
        message = f"This {noun(line)} cannot stand under the {noun(parent)} of {describe_line(parent.span, line.span)}."
        hint = "Move it to the start of its line."
        if isinstance(line, s.Param) and ALLOWED_CHILDREN[type(parent)]:
            hint = "Declare the param at the top level. To give it another value here, write `let`."
    else:
        parents = [KIND_BY_NODE[node].noun for node in KIND_BY_NODE[type(line)].parents if node is not s.Start]
        message, hint = f"This {noun(line)} belongs under a {join_words(parents, 'or')}.", "Check its indentation."
    diagnostics.error("misplaced", message, line.span, hint)
    return False
