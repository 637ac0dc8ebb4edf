"""What the state view shows: the graph's states, the moves between them, and their formulas or values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import cast

import networkx as nx

from sojourn.analysis.selection import select_names, subgroup_label
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.declarations import Chain
from sojourn.compiler.graph import Edge, Graph, state_id
from sojourn.compiler.lowering.arms import live_steps
from sojourn.diagrams.arguments import sets_on
from sojourn.diagrams.chances import inflow_line, set_line, share_line
from sojourn.diagrams.selection import Root, Selection, at_most_one
from sojourn.grammar import syntax as s
from sojourn.grammar.wording import shorten
from sojourn.render.diagrams.chart import Arrow, Chart, Remarks, State
from sojourn.render.diagrams.pen import FEW_ARROWS
from sojourn.render.diagrams.state_view import StateView
from sojourn.results.headings import run_heading
from sojourn.results.matrix import ArmRun, Transitions, runs_of

Move = tuple[str, str]

_CROWDED = 20  # arrows, past which some are folded away unasked
_LONGEST_SET = 40  # characters, past which only the tracker is named


def state_view(model: CheckedModel, selection: Selection) -> StateView:
    root, strategies, chains = selection.root_in(model), selection.strategies, selection.chains
    select_names("strategy", strategies, model.declarations.strategies)
    select_names("chain", chains, model.declarations.chains)
    if root and root.kind in ("strategy", "branch"):
        strategies = [root.name]
    parts = runs_of(model, strategies, selection.subgroups, [root.chain] if root and root.chain else chains)
    labelled = selection.values or selection.labels == "formula"
    if labelled:
        at_most_one("strategy", strategies)
        at_most_one("subgroup", selection.subgroups)
    charts: list[Chart] = []
    notes: list[str] = []
    for name, chain in model.declarations.chains.items():
        runs = [part for part in parts if part.run.chain.name == name]
        if not runs or (root and root.kind == "state" and root.chain != name):
            continue
        title = model.graph.nodes[f"start {name}"]["label"] if name else ""
        for shown in [[part] for part in runs if part.arm is runs[0].arm] if labelled else [runs]:
            chart, said = _chart(model, selection, root, chain, shown)
            charts.append(replace(chart, title=shown[0].title if labelled else title))
            notes += [f"{title}: " * bool(title and len(model.declarations.chains) > 2) + note for note in said]
    if labelled:
        kinds = dict.fromkeys("shares" if p.run.chain.partitioned else "probabilities per cycle" for p in parts)
        what = " and ".join(kinds).capitalize() + f" at stage {selection.stage or 0}" * selection.values
        notes.insert(0, what + f": {charts[0].title}" * bool(len(charts) == 1 and charts[0].title) + ".")
    else:
        notes[:0] = _whose(model, strategies, selection, charts)
    if any(state.cut for chart in charts for state in chart.states):
        notes.append("… marks a state that also leads to states that are left out.")
    return StateView(run_heading(model), list(dict.fromkeys(notes)), charts)


def _whose(
    model: CheckedModel, strategies: Collection[str], selection: Selection, charts: Sequence[Chart]
) -> list[str]:
    names = [model.declarations.strategies[name].title for name in strategies]
    names += [subgroup_label(model, name) for name in selection.subgroups]
    names += [charts[0].title] * bool(len(charts) == 1 and charts[0].title)
    return [f"Shown: {', '.join(names)}."] if names else []


def _chart(
    model: CheckedModel, selection: Selection, root: Root | None, chain: Chain, parts: list[ArmRun]
) -> tuple[Chart, list[str]]:
    graph, names = model.graph, list(chain.states)
    nodes = {name: graph.nodes[state_id(chain.name, name)] for name in names}
    absorbing = {name for name in names if nodes[name]["absorbing"]}
    starts = {names[index] for part in parts for index in part.starts}
    reached = {names[index] for part in parts for index in part.run.live}
    # A path whose probability is plainly 0 in every arm shown is in the graph, but moves nobody.
    lowered = {state for part in parts for state in part.run.chain.states}
    possible = {(state.name, names[to]) for state in lowered for to, _ in state.moves}
    moves = [(name, to) for name in names for to in _jumps(graph, chain, name) if (name, to) in possible]

    kept = set(names)
    if (selection.depth and not chain.partitioned) or (root and root.kind == "state"):
        fed = {name for name, text in chain.states.items() if text.lines(s.Inflow)}
        sources = {root.name} if root and root.kind == "state" else starts | fed
        network = nx.DiGraph(moves)
        network.add_nodes_from(sources)
        kept = set(nx.multi_source_dijkstra_path_length(network, sources, cutoff=selection.depth))
    cut = {tail for tail, head in moves if tail in kept and head not in kept}
    moves = [move for move in moves if kept.issuperset(move)]
    states = [
        State(name, nodes[name]["label"], name in starts, name in absorbing, name in reached, name in cut)
        for name in names
        if name in kept
    ]
    folded = _folded(moves, absorbing, len(kept - absorbing), selection.fold)
    arrows = _labelled([Arrow(*move, move in folded) for move in moves], chain, parts[0], selection)
    boxes, notes = _groups(chain, states)
    notes = _fold_notes(folded, states) + notes
    if selection.values and any(state.reads_tunnel for state in lowered):
        notes.append("Where a probability depends on the time in a state, it is the mean over the people in it.")
    if any(term.trackers for state in lowered for _, term in state.moves):
        if selection.values:
            notes.append(
                "Where a probability depends on a tracker, it is the mean over the people in the state, "
                "and is left out while there are none."
            )
        elif selection.labels == "formula":
            notes.append("Formulas read the trackers as they are at the start of the cycle, before any set.")
    if chain.partitioned:
        notes.append(
            "Each state holds a share of the cohort. Shares do not tell who moves where, so there are no arrows."
        )
    in_states, inflows = _remarks(model, selection, chain, parts[0], kept)
    on_arrows, unshown = _arrow_sets(model, chain, parts, arrows)
    return Chart("", states, arrows, boxes, in_states, on_arrows, inflows), notes + unshown


def _remarks(
    model: CheckedModel, selection: Selection, chain: Chain, part: ArmRun, kept: set[str]
) -> tuple[dict[str, Remarks], dict[str, str]]:
    """Each state's share and own `set` lines, and the words for its inflow."""
    stage, in_states, inflows = selection.stage or 0, {}, {}
    valued = part if selection.values and isinstance(part, Transitions) else None
    shares = dict(enumerate(valued.shares(stage).tolist())) if valued and chain.partitioned else {}
    joining = valued.inflows(stage) if valued and part.run.chain.open else {}
    for index, (name, text) in enumerate(chain.states.items()):
        lines = _brief(model, [tuple(text.lines(s.Set))])
        if chain.partitioned and selection.labels != "none":
            lines.append(share_line(text, shares.get(index)))
        in_states[name] = Remarks(lines, shares.get(index), joining.get(index))
        if text.lines(s.Inflow) and name in kept:
            labelled = selection.values or selection.labels == "formula"
            inflows[name] = inflow_line(text, joining.get(index)) if labelled else "inflow"
    return in_states, inflows


def _arrow_sets(
    model: CheckedModel, chain: Chain, parts: list[ArmRun], arrows: list[Arrow]
) -> tuple[dict[Move, list[str]], list[str]]:
    """What each arrow sets, and the notes for the arrows that have no room to say so."""
    names = list(chain.states)
    paths: dict[Move, list[tuple[s.Set, ...]]] = {}
    for state in dict.fromkeys(state for part in parts for state in part.run.chain.states if part.run.chain.trackers):
        passed: dict[int, tuple[s.Set, ...]] = {0: ()}
        for index in live_steps(state.steps)[1:]:
            step = state.steps[index]
            passed[index] = (*passed[step.parent], *sets_on(model.graph, cast(Edge, step.place)))
            if step.state is not None:
                paths.setdefault((state.name, names[step.state]), []).append(passed[index])
    crowded = sum(not arrow.folded for arrow in arrows) > FEW_ARROWS
    drawn: dict[Move, list[str]] = {}
    listed: dict[str, list[str]] = {}
    for arrow in arrows:
        if lines := _brief(model, paths.get((arrow.tail, arrow.head), [])):
            if crowded or arrow.folded:
                move = f"{chain.states[arrow.tail].title} → {chain.states[arrow.head].title}"
                listed.setdefault("; ".join(lines), []).append(move)
            else:
                drawn[arrow.tail, arrow.head] = lines
    return drawn, [f"{_series(moves)}: {lines}." for lines, moves in listed.items()]


def _brief(model: CheckedModel, paths: Sequence[tuple[s.Set, ...]]) -> list[str]:
    """The lines themselves, if all paths run the same few and they need no context. Otherwise the trackers' names."""
    texts, trackers = {tuple(map(set_line, path)) for path in paths}, model.declarations.tracks
    read = {part.name for path in paths for line in path for part in line.formula.walk() if isinstance(part, s.Name)}
    if len(texts) == 1 and read <= trackers.keys():
        (lines,) = texts
        if len(lines) <= 2 and all(len(line) <= _LONGEST_SET for line in lines):
            return list(lines)
    counts = Counter(name for path in paths for name in {line.name.name for line in path})
    always = [name for name in trackers if counts[name] == len(paths) > 0]
    sometimes = [name for name in trackers if 0 < counts[name] < len(paths)]
    return [
        f"{verb} {shorten(', '.join(names), 90)}" for verb, names in (("sets", always), ("may set", sometimes)) if names
    ]


def _jumps(graph: Graph, chain: Chain, state: str) -> list[str]:
    """The states at the leaves of this state's tree."""
    found, stack = set(), list(graph.successors(state_id(chain.name, state)))
    while stack:
        node = stack.pop()
        if graph.nodes[node]["kind"] == "state":
            found.add(graph.nodes[node]["name"])
        else:
            stack += graph.successors(node)
    return sorted(found, key=chain.index.__getitem__)


def _labelled(arrows: list[Arrow], chain: Chain, part: ArmRun, selection: Selection) -> list[Arrow]:
    index, stage = chain.index, selection.stage or 0
    if selection.values and isinstance(part, Transitions) and not chain.partitioned:
        matrix, people = part.numbers(range(stage, stage + 1))[0], part.people(stage)
        states = enumerate(part.run.chain.states)
        unknown = {(at, to) for at, state in states for to, term in state.moves if term.trackers and not people[at]}
        cells = [(index[arrow.tail], index[arrow.head]) for arrow in arrows]
        return [
            a if cell in unknown else replace(a, value=float(matrix[cell]))
            for a, cell in zip(arrows, cells, strict=True)
        ]
    if selection.labels == "formula":
        formulas = part.formulas()
        return [replace(arrow, formula=formulas[index[arrow.tail]].get(index[arrow.head], "0")) for arrow in arrows]
    return arrows


def _folded(moves: list[Move], absorbing: set[str], living: int, fold: str | None) -> set[Move]:
    sources = Counter(head for _, head in moves if head in absorbing)
    ends = set(sources) if fold in ("absorbing", "both") else set()
    if fold is None and len(moves) > _CROWDED:
        # An absorbing state that few lead to, such as a cure, is part of the story.
        fold, ends = "loops", {state for state, count in sources.items() if count > max(2, living / 2)}
    return {(tail, head) for tail, head in moves if head in ends or (tail == head and fold in ("loops", "both"))}


def _fold_notes(folded: set[Move], states: list[State]) -> list[str]:
    living = [state for state in states if not state.absorbing]
    pieces = []
    if loops := {tail for tail, head in folded if tail == head}:
        pieces.append(f"staying in {_some(loops, living)}")
    for end in states:
        if end.absorbing and (sources := {tail for tail, head in folded if head == end.name}):
            pieces.append(f"moving to {end.label} from {_some(sources, living)}")
    return [f"Possible but not drawn: {'; '.join(pieces)}."] if pieces else []


def _some(names: Collection[str], among: list[State]) -> str:
    """These states, in the fewest words."""
    inside = [state.label for state in among if state.name in names]
    outside = [state.label for state in among if state.name not in names]
    if len(inside) <= max(len(outside), 1):
        return _series(inside)
    return "any state" + f" but {_series(outside)}" * bool(outside)


def _series(labels: Iterable[str]) -> str:
    return shorten(", ".join(labels), 600)


def _groups(chain: Chain, states: list[State]) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """A group gets a box, unless it shares a state with a smaller one or holds nearly all. Those get a note."""
    members = {}
    for name in chain.groups:
        indices = set(chain.sets[name])
        members[name] = [state.name for state in states if chain.index[state.name] in indices]
    living = {state.name for state in states if not state.absorbing}
    taken: set[str] = set()
    boxed = set()
    for name in sorted(members, key=lambda name: (len(members[name]) == 1, len(members[name]))):
        nearly_all = len(living.intersection(members[name])) > 0.8 * len(living)
        if members[name] and not nearly_all and taken.isdisjoint(members[name]):
            boxed.add(name)
            taken.update(members[name])
    boxes = [(chain.groups[name].title, names) for name, names in members.items() if name in boxed]
    notes = [
        f"{chain.groups[name].title}: {_some(names, states).replace('any state', 'every state', 1)}."
        for name, names in members.items()
        if names and name not in boxed
    ]
    return boxes, notes
