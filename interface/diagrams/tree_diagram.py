"""Build the tree view: the strategies' trees with their rolled-back values, and each chain's trees once."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from sojourn.analysis.cea.groups import base_case_groups
from sojourn.analysis.cea.incremental import analyse_increments
from sojourn.analysis.cea.rollback import Rollback
from sojourn.analysis.formatting import ColumnFormat, join_parts
from sojourn.analysis.selection import select_arms, select_names, subgroup_label
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.graph import Edge, jump_label, out_edges, start_id, state_id, strategy_id
from sojourn.diagrams.branch_labels import BranchLabels, branch_set_lines, format_set
from sojourn.diagrams.options import DiagramOptions, check_at_most_one, one_for_each_family
from sojourn.grammar import syntax as s
from sojourn.render.diagrams.dot import too_large_to_draw
from sojourn.render.diagrams.tree_view import DrawnBranch, NodeKind, TreeView
from sojourn.results.headings import run_heading
from sojourn.results.incremental import criterion_phrase
from sojourn.runtime.ir.program import Arm

MAX_BRANCHES = 1000


@dataclass(frozen=True)
class _Position:
    """The place in the model of a branch that is drawn, or is yet to be."""

    parent: int  # an index into the drawn branches, or -1
    depth: int
    place: Hashable  # the edge that leads here, or the node if it is a root
    node: Hashable
    arm: Arm | None = None  # None inside a chain


def build_tree_view(model: CheckedModel, options: DiagramOptions) -> TreeView:
    """The trees of the selected strategies in one subgroup, or the part of them under the selected root."""
    return _TreeBuilder(model, options).build()


class _TreeBuilder:
    """Walks the model's graph depth first, and lists the branches to draw."""

    def __init__(self, model: CheckedModel, options: DiagramOptions) -> None:
        self.model, self.graph, self.options = model, model.graph, options
        self.root = root = options.find_root(model)
        check_at_most_one(model, "subgroup", options.subgroups)
        self.chains = select_names("chain", options.chains, model.declarations.chains)
        arms = select_arms(model, options.strategies, options.subgroups)
        self.subgroup = arms[0].subgroup
        if root and root.kind in ("strategy", "branch"):
            arms = select_arms(model, root.name, options.subgroups)
        self.arms = arms = [arm for arm in arms if arm.subgroup == self.subgroup]
        if root or not options.strategies:
            self.arms = one_for_each_family(model, arms)
        sizes = Counter(arm.family for arm in arms if arm.family) if len(self.arms) < len(arms) else Counter()
        self.family_sizes = {family: size for family, size in sizes.items() if size > 1}  # of those drawn once
        self.labels = BranchLabels(model, options, self.arms)
        self.branches: list[DrawnBranch] = []
        self.positions: dict[int, _Position] = {}
        self.entrances: dict[str | None, list[int]] = {}  # by chain, the drawn branches that lead into it

    def build(self) -> TreeView:
        if self.root and self.root.kind == "state":
            self._add_subtrees([_Position(-1, 0, self.root.node, self.root.node)])
        elif self.root and self.root.kind == "chain":
            self._add_chain(self.root.chain, -1, 0)
        else:
            self._add_strategies()
        notes = [] if self.subgroup is None else [f"Subgroup: {subgroup_label(self.model, self.subgroup)}."]
        if self.family_sizes and any(position.arm for position in self.positions.values()):
            notes.append("Each family is drawn once, with the figures of the member that is named.")
        if self.model.cohort_base_case:
            notes += self._roll_back()
        notes += dict.fromkeys(self.labels.notes)
        if any(branch.cut for branch in self.branches):
            notes.append("… marks a node whose branches are left out.")
        return TreeView(run_heading(self.model), notes, self.branches)

    def _add(self, branch: DrawnBranch) -> int:
        if len(self.branches) >= MAX_BRANCHES:
            message = f"This tree has more than the limit of {MAX_BRANCHES:,} branches for one drawing."
            has_members = not self.family_sizes and sum(bool(arm.family) for arm in self.arms) > 1
            raise too_large_to_draw(message, "name fewer members of the family" if has_members else "")
        self.branches.append(branch)
        return len(self.branches) - 1

    def _is_too_deep(self, depth: int) -> bool:
        return self.options.depth is not None and depth >= self.options.depth

    def _add_strategies(self) -> None:
        parent = self._add(DrawnBranch(-1, "decision", "")) if len(self.arms) > 1 else -1
        nodes = [strategy_id(arm.family or arm.strategy) for arm in self.arms]
        positions = [_Position(parent, parent + 1, node, node, arm) for node, arm in zip(nodes, self.arms, strict=True)]
        if self.root and isinstance(edge := self.root.node, tuple):
            positions = [replace(positions[0], place=edge, node=edge[1])]
        self._add_subtrees(positions)
        for name, entrances in self.entrances.items():
            depth = min(self.positions[index].depth for index in entrances)
            if name not in self.chains or self._is_too_deep(depth):
                for index in entrances:
                    self.branches[index].cut = True
            else:
                self._add_chain(name, entrances[0] if len(entrances) == 1 else -1, depth)

    def _add_chain(self, name: str | None, parent: int, depth: int) -> None:
        """Add the chain's trees: under its only entrance, or else once as a tree of their own."""
        start, chain = start_id(name), self.model.declarations.chains[name]
        entrances = [self.positions[index].node for index in self.entrances.get(name, ())]
        title = chain.text.title if isinstance(chain.text, s.Markov) else "Markov chain"
        if parent < 0:
            parent = self._add(DrawnBranch(-1, "markov", title))
        else:
            entrance = self.branches[parent]
            names = [entrance.label, title if name or not entrance.label else ""]
            entrance.label, entrance.target = ": ".join(dict.fromkeys(filter(None, names))), ""
        nodes = [state_id(name, state) for state in chain.states]
        # Where the entrances do not name the first state, the drawing must show who starts where.
        named = len(entrances) > 1 and start in entrances and self._lone_jump_target(start)
        is_used = start in self.graph and (not entrances or start in entrances)
        lines = self.graph.nodes[start]["text"].walk() if start in entrances else ()
        has_sets = any(isinstance(line, s.Set) for line in lines)
        if has_sets or (is_used and not named and not chain.partitioned):
            nodes.insert(0, start)
        self._add_subtrees([_Position(parent, depth + 1, node, node) for node in nodes])

    def _lone_jump(self, node: Hashable) -> Edge | None:
        """A node's only branch, if that is a jump with no probability to show."""
        edges = out_edges(self.graph, node)
        branch = self.graph.edges[edges[0]]["branch"] if len(edges) == 1 else None
        return edges[0] if branch and branch.target and not branch.chance else None

    def _lone_jump_target(self, node: Hashable) -> str:
        """The label of the state to which the node's only branch jumps, if it does, after that of the jump."""
        edge = self._lone_jump(node)
        if edge is None or self.graph.nodes[edge[1]]["kind"] != "state":
            return ""
        return join_parts(": ", jump_label(self.graph, edge), self.graph.nodes[edge[1]]["label"])

    def _add_subtrees(self, positions: Sequence[_Position]) -> None:
        stack = list(positions)[::-1]
        while stack:
            position = stack.pop()
            branch, node = self._make_branch(position)
            branch.details = self._details(position, node)
            index = self._add(branch)
            self.positions[index] = replace(position, node=node)
            if branch.kind == "markov":
                self.entrances.setdefault(self.graph.nodes[node]["chain"], []).append(index)
            elif branch.kind != "terminal" and self._is_too_deep(position.depth):
                branch.cut = True
            elif branch.kind != "terminal":
                for edge in reversed(out_edges(self.graph, node)):
                    stack.append(_Position(index, position.depth + 1, edge, edge[1], position.arm))

    def _details(self, position: _Position, end: Hashable) -> list[str]:
        """The text under a branch's probability, including the `set` lines of the lone jumps merged into it."""
        statement, node, lines = self.graph.nodes[position.node]["text"], position.node, []
        edges: list[Edge] = [position.place] if isinstance(position.place, tuple) else []
        sets = [] if edges else list(statement.lines(s.Set))
        if position.arm and position.arm.family in self.family_sizes and not edges:
            lines = [f"1 of {self.family_sizes[position.arm.family]:,} in {position.arm.family}"]
        elif isinstance(statement, s.State) and not edges:
            lines = self.labels.state_lines(statement, self.graph.nodes[node]["chain"])
        # A state whose lone jump leads back to it ends where it began.
        while (node != end or (not edges and isinstance(statement, s.State))) and (edge := self._lone_jump(node)):
            edges.append(edge)
            node = edge[1]
        sets += [line for edge in edges for line in branch_set_lines(self.graph, edge)]
        last = self.graph.nodes[end]
        if edges and isinstance(last["text"], s.Start) and self.model.declarations.chains[last["chain"]].states:
            del sets[len(sets) - len(last["text"].lines(s.Set)) :]  # they are drawn with the chain
        return lines + list(map(format_set, sets))

    def _make_branch(self, position: _Position) -> tuple[DrawnBranch, Hashable]:
        """The branch, and the node that it ends in. A lone jump is merged into it, as with TreeAge's clones."""
        parent, place, node, arm = position.parent, position.place, position.node, position.arm
        jumped = isinstance(place, tuple)
        first = self.graph.nodes[node]
        label = first["label"]
        if isinstance(first["text"], s.Start) and not jumped:
            label = "At the start"
        elif not jumped and arm and not self.model.declarations.file.lines(s.Strategy):
            label = ""
        elif not jumped and arm:
            label = arm.label
        probability, own_label = "", ""
        if isinstance(place, tuple):
            probability, own_label = self.labels.probability_label(place, arm), jump_label(self.graph, place)
        if own_label:  # it replaces a subtree's name, but a Markov node must still say where people go
            enters_chain = arm and isinstance(first["text"], s.State | s.Start)
            label = join_parts(": ", own_label, label if enters_chain else "")
        while True:
            attrs = self.graph.nodes[node]
            target = "" if node == position.node else attrs["label"]
            if jumped and attrs["kind"] == "state":
                if arm:
                    return DrawnBranch(parent, "markov", label, probability, target), node
                # The state's label is drawn beside the leaf, so its short name will do above the branch.
                if node == position.node and isinstance(place, tuple) and not own_label:
                    label = attrs["name"]
                return DrawnBranch(parent, "terminal", label, probability, attrs["label"]), node
            if arm and isinstance(attrs["text"], s.Start) and self.model.declarations.chains[attrs["chain"]].states:
                names = (target if attrs["chain"] else "", self._lone_jump_target(node))
                return DrawnBranch(parent, "markov", label, probability, join_parts(": ", *names)), node
            if (edge := self._lone_jump(node)) is None:
                kind: NodeKind = attrs["kind"]
                if attrs["kind"] == "state":
                    kind = "chance" if out_edges(self.graph, node) else "terminal"
                target = "(absorbing)" if attrs.get("absorbing") else ""
                return DrawnBranch(parent, kind, label, probability, target), node
            node, jumped, label = edge[1], True, join_parts(": ", label, jump_label(self.graph, edge))

    def _roll_back(self) -> list[str]:
        """Give the strategies' nodes their values, and mark the best path. Returns the notes that explain both."""
        program, branches = self.model.program, self.branches
        arms = {position.arm for position in self.positions.values() if position.arm}
        rollbacks = {arm: Rollback(self.model, arm) for arm in arms}
        winners, criterion = self._winners()
        on_path: dict[int, bool] = {}
        for index, position in self.positions.items():
            if position.arm is None:
                continue
            branch, step = branches[index], self.labels.step_indices[position.arm][position.place]
            taken = rollbacks[position.arm].is_taken(step)
            if step == 0 and winners is not None:
                taken = position.arm.strategy in winners
            on_path[index] = on_path.get(position.parent, True) and taken is not False
            branch.rejected = taken is False and position.parent >= 0
            branch.best = bool(taken) and on_path[index]
            if (value := rollbacks[position.arm].expected_payoffs(step)) is not None:
                branch.payoffs = {payoff.name: float(v) for payoff, v in zip(program.payoffs, value, strict=True)}
        for branch in reversed(branches):  # the heavy line runs unbroken from the root to each best choice
            if branch.best and branch.parent >= 0:
                branches[branch.parent].best = True
        shown = list(program.payoffs[:4])
        if comparison := program.comparison:
            shown = [program.payoffs[index] for index in (comparison.cost, comparison.effect) if index is not None]
        names = [payoff.name for payoff in shown]
        valued = [(branch, branch.payoffs) for branch in branches if branch.payoffs]
        columns = {name: ColumnFormat(payoffs[name] for _, payoffs in valued) for name in names}
        for branch, payoffs in valued:
            branch.value = " / ".join(columns[name](payoffs[name]).replace("-", "−") for name in names)
        labels = " / ".join(payoff.label for payoff in shown)
        has_inflow = any(run.chain.is_open for arm in rollbacks for run in arm.runs)
        notes = []
        if valued and names:
            notes.append(f"Boxes: expected {labels} per person, over the whole path through the node.")
            if has_inflow:
                notes.append("That is per person who starts, and includes the payoffs of those who join by an inflow.")
        marks = []
        if any(branch.best for branch in branches):
            marks.append(f"Heavy line: the best choice{criterion}.")
        if any(branch.rejected for branch in branches):
            marks.append("// marks a rejected choice.")
        if marks:
            notes.append(" ".join(marks))
        if any(rollback.withheld for rollback in rollbacks.values()):
            why = "has an inflow or depends on head counts" if has_inflow else "depends on head counts"
            notes.append(f"A node has no value of its own where its people share a chain that {why}.")
        return notes

    def _winners(self) -> tuple[set[str] | None, str]:
        """The best of all strategies, drawn or not, and the words for the criterion."""
        arms = [arm for arm in self.model.program.arms if arm.subgroup == self.subgroup]
        incremental = analyse_increments(base_case_groups(self.model, arms)[:1], {arm.strategy for arm in arms})
        if incremental.entries[0].row.best is None:
            return None, ""
        winners = {line.row.strategy for line in incremental.entries if line.row.best}
        criterion = (" " if incremental.program.compares_costs else ", ") + criterion_phrase(incremental)
        return (winners if len(self.arms) > 1 else None), criterion
