"""What the tree view shows: the strategies' trees with their values, and each chain's trees once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from sojourn.analysis.cea.groups import base_case_groups
from sojourn.analysis.formatting import ColumnFormat
from sojourn.analysis.selection import select_arms, select_names, subgroup_label
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.graph import Edge, out_edges, start_id, state_id, strategy_id
from sojourn.diagrams.arguments import sets_on
from sojourn.diagrams.chances import Chances, set_line
from sojourn.diagrams.rollback import Rollback
from sojourn.diagrams.selection import Selection, at_most_one
from sojourn.grammar import syntax as s
from sojourn.render.diagrams.dot import too_large
from sojourn.render.diagrams.tree_view import Branch, Kind, TreeView
from sojourn.results.headings import run_heading
from sojourn.results.standings import Standings
from sojourn.runtime.ir.program import Arm

MOST_BRANCHES = 1000


@dataclass(frozen=True)
class _Bud:
    """A branch still to grow. `arm` is None inside a chain, and `place` is the edge that leads here, or a root."""

    parent: int
    depth: int
    place: Hashable
    node: Hashable
    arm: Arm | None = None


def tree_view(model: CheckedModel, selection: Selection) -> TreeView:
    return _Grower(model, selection).view()


class _Grower:
    def __init__(self, model: CheckedModel, selection: Selection) -> None:
        self.model, self.graph, self.selection = model, model.graph, selection
        self.root = root = selection.root_in(model)
        at_most_one("subgroup", selection.subgroups)
        self.chains = select_names("chain", selection.chains, model.declarations.chains)
        arms = select_arms(model, selection.strategies, selection.subgroups)
        self.subgroup = arms[0].subgroup
        if root and root.kind in ("strategy", "branch"):
            arms = select_arms(model, root.name, selection.subgroups)
        self.arms = [arm for arm in arms if arm.subgroup == self.subgroup]
        self.chances = Chances(model, selection, self.arms)
        self.branches: list[Branch] = []
        self.buds: dict[int, _Bud] = {}
        self.entrances: dict[str | None, list[int]] = {}

    def view(self) -> TreeView:
        if self.root and self.root.kind == "state":
            self._grow([_Bud(-1, 0, self.root.node, self.root.node)])
        elif self.root and self.root.kind == "chain":
            self._chain(self.root.chain, -1, 0)
        else:
            self._strategies()
        notes = [f"Subgroup: {subgroup_label(self.model, self.subgroup)}."] * (self.subgroup is not None)
        notes += (self._roll_back() if self.model.solved else []) + self.chances.notes()
        if any(branch.cut for branch in self.branches):
            notes.append("… marks a node whose branches are left out.")
        return TreeView(run_heading(self.model), notes, self.branches)

    def _add(self, branch: Branch) -> int:
        if len(self.branches) >= MOST_BRANCHES:
            raise too_large(f"This tree has more than the limit of {MOST_BRANCHES:,} branches for one drawing.")
        self.branches.append(branch)
        return len(self.branches) - 1

    def _ends(self, depth: int) -> bool:
        return self.selection.depth is not None and depth >= self.selection.depth

    def _strategies(self) -> None:
        parent = self._add(Branch(-1, "decision", "")) if len(self.arms) > 1 else -1
        nodes = [strategy_id(arm.strategy) for arm in self.arms]
        buds = [_Bud(parent, parent + 1, node, node, arm) for node, arm in zip(nodes, self.arms, strict=True)]
        if self.root and isinstance(edge := self.root.node, tuple):
            buds = [replace(buds[0], place=edge, node=edge[1])]
        self._grow(buds)
        for name, entrances in self.entrances.items():
            depth = min(self.buds[index].depth for index in entrances)
            if name not in self.chains or self._ends(depth):
                for index in entrances:
                    self.branches[index].cut = True
            else:
                self._chain(name, entrances[0] if len(entrances) == 1 else -1, depth)

    def _chain(self, name: str | None, parent: int, depth: int) -> None:
        """The chain's trees, under its only entrance, or else once as a tree of their own."""
        start, chain = start_id(name), self.model.declarations.chains[name]
        entrances = [self.buds[index].node for index in self.entrances.get(name, ())]
        if parent < 0:
            parent = self._add(Branch(-1, "markov", self._title(name)))
        else:
            entrance, title = self.branches[parent], self._title(name)
            names = [entrance.label, title * bool(name or not entrance.label)]
            entrance.label, entrance.target = ": ".join(dict.fromkeys(filter(None, names))), ""
        nodes = [state_id(name, state) for state in chain.states]
        # Where the entrances do not name the first state, the drawing must show who starts where.
        named = len(entrances) > 1 and start in entrances and self._only_jump(start)
        unsaid = start in self.graph and not (named or chain.partitioned) and (not entrances or start in entrances)
        if unsaid or (start in entrances and any(isinstance(line, s.Set) for line in self._text(start).walk())):
            nodes.insert(0, start)
        self._grow([_Bud(parent, depth + 1, node, node) for node in nodes])

    def _text(self, node: Hashable) -> s.Statement:
        text: s.Statement = self.graph.nodes[node]["text"]
        return text

    def _title(self, chain: str | None) -> str:
        text = self.model.declarations.chains[chain].text
        return text.title if isinstance(text, s.Markov) else "Markov chain"

    def _only(self, node: Hashable) -> Edge | None:
        """A node's branch, if it has just one and that has no probability to show."""
        edges = out_edges(self.graph, node)
        branch = self.graph.edges[edges[0]]["branch"] if len(edges) == 1 else None
        return edges[0] if branch and branch.target and not branch.chance else None

    def _only_jump(self, node: Hashable) -> str:
        head = self.graph.nodes[edge[1]] if (edge := self._only(node)) else None
        return str(head["label"]) if head and head["kind"] == "state" else ""

    def _grow(self, buds: Sequence[_Bud]) -> None:
        stack = list(buds)[::-1]
        while stack:
            bud = stack.pop()
            branch, node = self._branch(bud)
            branch.lines = self._lines(bud, node)
            index = self._add(branch)
            self.buds[index] = replace(bud, node=node)
            if branch.kind == "markov":
                self.entrances.setdefault(self.graph.nodes[node]["chain"], []).append(index)
            elif branch.kind != "terminal" and self._ends(bud.depth):
                branch.cut = True
            elif branch.kind != "terminal":
                stack += [_Bud(index, bud.depth + 1, e, e[1], bud.arm) for e in out_edges(self.graph, node)[::-1]]

    def _lines(self, bud: _Bud, end: Hashable) -> list[str]:
        """What stands under a branch's probability, with the `set` lines of the lone jumps that it stands for."""
        text, node, lines = self._text(bud.node), bud.node, []
        edges: list[Edge] = [bud.place] if isinstance(bud.place, tuple) else []
        sets = [] if edges else list(text.lines(s.Set))
        if isinstance(text, s.State) and not edges:
            lines = self.chances.of_state(text, self.graph.nodes[node]["chain"])
        # A state whose lone jump leads back to it ends where it began.
        while (node != end or (not edges and isinstance(text, s.State))) and (edge := self._only(node)):
            edges.append(edge)
            node = edge[1]
        sets += [line for edge in edges for line in sets_on(self.graph, edge)]
        last = self.graph.nodes[end]
        if edges and isinstance(last["text"], s.Start) and self.model.declarations.chains[last["chain"]].states:
            del sets[len(sets) - len(last["text"].lines(s.Set)) :]  # they are drawn with the chain
        return lines + list(map(set_line, sets))

    def _branch(self, bud: _Bud) -> tuple[Branch, Hashable]:
        """The branch, and the node that it ends in: a lone jump is no branch of its own, as with TreeAge's clones."""
        node, jumped = bud.node, isinstance(bud.place, tuple)
        first = self.graph.nodes[node]
        label = first["label"]
        if isinstance(first["text"], s.Start) and not jumped:
            label = "At the start"
        elif not jumped and bud.arm and not self.model.declarations.file.lines(s.Strategy):
            label = ""
        chance = self.chances.text(bud.place, bud.arm) if isinstance(bud.place, tuple) else ""
        while True:
            at = self.graph.nodes[node]
            if jumped and at["kind"] == "state":
                if bud.arm:
                    return Branch(bud.parent, "markov", label, chance, at["label"] * (node != bud.node)), node
                # Beside the leaf stands the state's label, so its short name will do above.
                label = at["name"] if node == bud.node and isinstance(bud.place, tuple) else label
                return Branch(bud.parent, "terminal", label, chance, at["label"]), node
            if bud.arm and isinstance(at["text"], s.Start) and self.model.declarations.chains[at["chain"]].states:
                name = at["label"] * bool(at["chain"] and node != bud.node)
                target = ": ".join(filter(None, (name, self._only_jump(node))))
                return Branch(bud.parent, "markov", label, chance, target), node
            if (edge := self._only(node)) is None:
                stays = at["kind"] == "state" and not out_edges(self.graph, node)
                kind: Kind = "terminal" if stays else "chance" if at["kind"] == "state" else at["kind"]
                return Branch(bud.parent, kind, label, chance, "(absorbing)" * bool(at.get("absorbing"))), node
            node, jumped = edge[1], True

    def _roll_back(self) -> list[str]:
        """Give the strategies' nodes their values, and mark the best path. Returns the notes that explain both."""
        program, branches = self.model.program, self.branches
        rolled = {arm: Rollback(self.model, arm) for arm in {bud.arm for bud in self.buds.values()} if arm}
        winners, criterion = self._winners()
        comparison = program.comparison
        shown = [p for p in (comparison.cost, comparison.effect) if p is not None] if comparison else []
        shown = shown or list(range(len(program.payoffs)))[:4]
        on_path: dict[int, bool] = {}
        for index, bud in self.buds.items():
            if bud.arm is None:
                continue
            branch, step = branches[index], self.chances.step(bud.arm, bud.place)
            taken = rolled[bud.arm].taken(step)
            if step == 0 and winners is not None:
                taken = bud.arm.strategy in winners
            on_path[index] = on_path.get(bud.parent, True) and taken is not False
            branch.rejected = taken is False and bud.parent >= 0
            branch.best = bool(taken) and on_path[index]
            if (value := rolled[bud.arm].value(step)) is not None:
                branch.payoffs = {payoff.name: float(v) for payoff, v in zip(program.payoffs, value, strict=True)}
        _join_best(branches)
        names = [program.payoffs[index].name for index in shown]
        valued = [(branch, branch.payoffs) for branch in branches if branch.payoffs]
        columns = {name: ColumnFormat(payoffs[name] for _, payoffs in valued) for name in names}
        for branch, payoffs in valued:
            branch.value = " / ".join(columns[name](payoffs[name]).replace("-", "−") for name in names)
        labels = " / ".join(program.payoffs[index].label for index in shown)
        notes = [f"Boxes: expected {labels} per person, over the whole path through the node."] * bool(valued and names)
        if notes and any(run.chain.open for arm in rolled for run in arm.runs):
            notes.append("That is per person who starts, and includes the payoffs of those who join by an inflow.")
        marks = [f"Heavy line: the best choice{criterion}."] * any(branch.best for branch in branches)
        marks += ["// marks a rejected choice."] * any(branch.rejected for branch in branches)
        notes += [" ".join(marks)] * bool(marks)
        if any(rollback.withheld for rollback in rolled.values()):
            opened = any(run.chain.open for arm in rolled for run in arm.runs)
            why = "has an inflow or depends on head counts" if opened else "depends on head counts"
            notes.append(f"A node has no value of its own where its people share a chain that {why}.")
        return notes

    def _winners(self) -> tuple[set[str] | None, str]:
        """The best of all strategies, drawn or not, and by what measure."""
        arms = [arm for arm in self.model.program.arms if arm.subgroup == self.subgroup]
        standings = Standings(base_case_groups(self.model, arms)[:1], {arm.strategy for arm in arms})
        if standings.lines[0].row.best is None:
            return None, ""
        winners = {line.row.strategy for line in standings.lines if line.row.best}
        criterion = (" " if standings.priced else ", ") + standings.criterion()
        return (winners if len(self.arms) > 1 else None), criterion


def _join_best(branches: list[Branch]) -> None:
    """The path runs unbroken from the root to each choice on it."""
    for branch in reversed(branches):
        if branch.best and branch.parent >= 0:
            branches[branch.parent].best = True
