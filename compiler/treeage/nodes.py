"""TreeAge's nodes as strategies, branches, subtrees and chains."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from sojourn.compiler.treeage import findings as guesses
from sojourn.compiler.treeage.branches import chances
from sojourn.compiler.treeage.clones import Clones
from sojourn.compiler.treeage.formulas import ONE, ZERO, call, number, op
from sojourn.compiler.treeage.inputs import last_definitions, notes
from sojourn.compiler.treeage.names import Names
from sojourn.compiler.treeage.reader import Node, tidy
from sojourn.compiler.treeage.rewards import Reward, horizon, shortest_timing
from sojourn.compiler.treeage.settings import Settings, is_zero
from sojourn.grammar import syntax as s
from sojourn.grammar.recursion import Steps, finish

_KINDS = ("Decision", "Chance", "Terminal", "Markov", "Label", "Logic")
Lines = list[s.Statement]


@dataclass(frozen=True, eq=False)
class _Chain:
    """The states of the Markov node that is being translated."""

    states: Sequence[tuple[Node, s.Name]]

    def find(self, label: str) -> s.Name | None:
        """A jump names its state by label, which may since have changed in its spaces or its case."""
        for spelling in (str, tidy, lambda text: tidy(text).casefold()):
            if found := [name for node, name in self.states if spelling(node.raw_label) == spelling(label)]:
                return found[0] if len(found) == 1 else None
        return None


class Nodes:
    """`shared` gathers the subtrees and chains. Without `halving`, no chain gets `timing half_cycle`."""

    def __init__(
        self, settings: Settings, clones: Clones, used: Collection[str], constants: Sequence[s.Name], *, halving: bool
    ) -> None:
        self.settings, self.clones, self.used, self.constants, self.halving = settings, clones, used, constants, halving
        self.vocabulary = settings.vocabulary
        self.findings, self.names, self.formula = (
            self.vocabulary.findings,
            self.vocabulary.names,
            self.vocabulary.formula,
        )
        self.shared: Lines = []
        self._subtrees: dict[tuple[Node, str, str, _Chain | None], s.Name] = {}
        self._variants: dict[Node, list[s.Subtree]] = {}
        self._chains: dict[tuple[Node, str], s.Name] = {}

    def strategies(self) -> Lines:
        root, names = self.vocabulary.document.root, Names()
        self.findings.where = root.path
        if root.kind != "Decision" or not root.children:
            body = finish(self._body(replace(root, definitions=[]) if root not in self.clones.copies else root, None))
            return [s.Strategy(names.fresh(root.label, "Model"), label=root.label or None, body=tuple(body))]
        first = self._amounts(root.payoffs) if self.settings.inner_payoffs else []
        found: Lines = []
        for index, node in enumerate(root.children, 1):
            name, body = names.fresh(node.label, "Strategy"), finish(self._body(node, None))
            body = [*first, s.Branch("then", body=tuple(body))] if first else body
            body[:0] = [s.Let(self.names.of("keyword", "_strategy"), number(index))] * ("_strategy" in self.used)
            label = node.label if node.label not in ("", name.name) else None
            found.append(s.Strategy(name, label=label, body=tuple(body), notes=notes(node.comment)))
        return found

    def _lets(self, node: Node) -> Lines:
        self.findings.where = node.path
        lines: Lines = []
        for key, each in last_definitions(node).items():
            if key in self.used:
                lines.append(
                    s.Let(self.names.of("variable", each.name), self.formula(each.formula), notes=notes(each.comment))
                )
            else:
                lines.append(s.Comment(notes=(f"Never read: {each.name} = {tidy(each.formula)}",)))
        for update in node.updates:
            self.findings.lose(f"the tracker update `{tidy(update)}`")
            lines.append(s.Comment(notes=(f"Tracker update: {tidy(update)}",)))
        return lines

    def _amounts(self, amounts: Mapping[int, str]) -> Lines:
        sets = self.settings.sets
        return [
            s.Pay(sets[n], self.formula(amounts[n])) for n in sorted(amounts) if n in sets and not is_zero(amounts[n])
        ]

    def _refusal(self, node: Node, why: str) -> Lines:
        self.findings.where = node.path
        payoff = next(iter(self.settings.sets.values()))
        return [s.Pay(payoff, self.findings.untranslated(node.label, why))]

    def _unknown(self, node: Node) -> str:
        """Why this node cannot be translated, if so."""
        if node.kind not in _KINDS:
            return f"Sojourn has no node of the type `{node.kind}`"
        if node.subtype:
            return "it feeds an open cohort" if node.subtype == "EntryNode" else f"Sojourn has no `{node.subtype}`"
        return f"its `{node.strange[0]}` is not known" if node.strange else ""

    def _body(self, node: Node, chain: _Chain | None) -> Steps[Lines]:
        """The lines under the branch or strategy that stands for this node."""
        lines, owner = self._lets(node), self.clones.owner(node)
        why = self._unknown(node)
        if chain and not why and node.kind in ("Decision", "Markov"):
            why = f"a {node.kind} node stands inside a Markov state"
        if chain and not why and not owner.children and not chain.find(node.jump or ""):
            why = f"it jumps to `{tidy(node.jump)}`, which names no single state of its Markov node"
        if why:
            return lines + self._refusal(node, why) + ([s.Branch(target=chain.states[0][1])] if chain else [])
        if chain:
            lines += self._amounts(node.transition_rewards)
        elif self.settings.inner_payoffs or node.kind == "Terminal":
            lines += self._amounts(node.payoffs)
        elif ignored := [f"{n}: {tidy(text)}" for n, text in node.payoffs.items() if not is_zero(text)]:
            lines.append(s.Comment(notes=(f"Payoffs that TreeAge ignores on an inner node. {'; '.join(ignored)}",)))
        if node.kind == "Markov" and owner.children:
            lines += yield self._enter(node, owner)
            return lines
        if not owner.children and not chain and node.kind != "Terminal":
            return lines[: len(node.definitions)] + self._refusal(node, f"this {node.kind} node has no branches")
        lines += yield self._children(node, chain)
        return lines

    def _children(self, node: Node, chain: _Chain | None) -> Steps[Lines]:
        """A clone master's children become one subtree, which its copies share."""
        owner = self.clones.owner(node)
        if owner not in self.clones.copies or not owner.children:
            lines: Lines = yield self._branches(node, owner, chain)
            return lines
        key = (owner, node.kind, node.coherency, chain)
        if key not in self._subtrees:
            body = tuple((yield self._branches(node, owner, chain)))
            variants = self._variants.setdefault(owner, [])
            subtree = next((other for other in variants if other.body == body), None)
            if subtree is None:
                subtree = s.Subtree(self.names.fresh(owner.master_name or owner.label, "clone"), body=body)
                variants.append(subtree)
                self.shared.append(subtree)
            self._subtrees[key] = subtree.name
        return [s.Branch(target=self._subtrees[key])]

    def _branches(self, node: Node, owner: Node, chain: _Chain | None) -> Steps[Lines]:
        if not owner.children:
            return []
        choosing = node.kind == "Decision" and len(owner.children) > 1
        shares, mode = ([None] * len(owner.children), "") if choosing else chances(node, owner, self.vocabulary)
        lines: Lines = [s.Branches(mode)] * bool(mode)
        options = Names()
        for child, share in zip(owner.children, shares, strict=True):
            body = tuple((yield self._body(child, chain)))
            branch = s.Branch(child.label, None, share, body=body, notes=notes(child.comment))
            target = chain.find(child.jump or "") if chain and not self.clones.owner(child).children else None
            if choosing:
                name = options.fresh(child.label, "Option")
                branch = replace(branch, label=child.label or name.name, option=name)
            elif target and not any(isinstance(line, s.Branch) for line in body):
                label = child.label * (child.label.casefold() != tidy(child.jump).casefold())
                branch = replace(branch, label="", target=target, notes=notes(label, child.comment))
            lines.append(branch)
        return lines

    # Markov nodes

    def _stop_rule(self, node: Node, owner: Node) -> str:
        def own(holder: Node) -> str:
            rules, active = holder.stop_rules, None if self.settings.priced else self.settings.active[0]
            others = [
                rule
                for rule in rules.values()
                if "".join(rule.split()).casefold() != "".join(rules.get(active, "").split()).casefold()
            ]
            if active in rules and others and not self.findings.guess(guesses.STOP_RULE, holder.path):
                return others[0]
            return rules.get(active, "")

        rule, masters = own(node), own(owner)
        if rule and masters and self.formula(rule) != self.formula(masters):
            return rule if self.findings.guess(guesses.COPY_STOP, node.path) else masters
        return rule or masters

    def _enter(self, node: Node, owner: Node) -> Steps[Lines]:
        """A Markov node and its clone copies share one chain. If their stop rules differ, each brings its own."""
        outer = self.vocabulary.states, self.vocabulary.counts_people
        states = self.read_states_of(owner)
        stops = {}
        for user in (
            (owner, *self.clones.copies.get(owner, ())) if (owner, node.coherency) not in self._chains else (node,)
        ):
            self.findings.where = user.path
            rule = self.formula(self._stop_rule(user, owner))
            if isinstance(rule, s.Number):
                self.findings.guess(guesses.BARE_STOP)
            stops[user] = horizon(rule, self.constants)
        if (owner, node.coherency) not in self._chains:
            name = self._chains[owner, node.coherency] = self.names.fresh(owner.master_name or owner.label, "Markov")
            stop = (
                stops[node]
                if all(other == stops[node] for other in stops.values())
                else s.Horizon(self.names.of("keyword", "stop_rule"), "until")
            )
            body = yield self._chain(node, owner, _Chain(states))
            self.shared.append(
                s.Markov(name, label=owner.label if owner.label not in ("", name.name) else None, body=(stop, *body))
            )
        self.vocabulary.states, self.vocabulary.counts_people = outer
        name = self._chains[owner, node.coherency]
        shared = next(line for line in self.shared if isinstance(line, s.Markov) and line.name == name).body[0]
        own = stops[node]
        rule = own.formula if own.unit == "until" else op(">=", s.Name("_stage"), own.formula)
        return [*([s.Let(self.names.of("keyword", "stop_rule"), rule)] if shared != own else []), s.Branch(target=name)]

    def read_states_of(self, owner: Node) -> list[tuple[Node, s.Name]]:
        """Make `StateProb` mean these states. A label has one name in all chains, so that they can share subtrees."""
        states: list[tuple[Node, s.Name]] = []
        for node in owner.children:
            name, number_of = self.names.of("State", node.label, 40), 1
            while any(name == other for _, other in states):
                number_of += 1
                name = self.names.of("State", f"{node.label} {number_of}", 44)
            states.append((node, name))
        self.vocabulary.states, self.vocabulary.counts_people = states, owner.coherency.casefold() == "allow"
        # Our `count` is of all who arrive, so it gives a non-coherent node's own counts only if everyone does.
        if self.vocabulary.counts_people and (owner in self.clones.copies or (owner.parent and owner.parent.parent)):
            self.vocabulary.states = ()
        return states

    def _chain(self, node: Node, owner: Node, chain: _Chain) -> Steps[Lines]:
        rewards = {}
        for state, _ in chain.states:
            self.findings.where = state.path
            rewards[state] = [
                Reward(
                    name,
                    *(
                        ZERO if is_zero(text := parts.get(part, "")) else self.formula(text)
                        for part in self.settings.parts
                    ),
                )
                for payoff, name in self.settings.sets.items()
                if (parts := state.state_rewards.get(payoff))
            ]
        timing = shortest_timing([each for own in rewards.values() for each in own]) if self.halving else "start"
        if self.settings.within_cycle:
            timing = "within_cycle"
            self.findings.guess(guesses.WITHIN_CYCLE, node.path)
        lines: Lines = [s.Timing(timing), self._start(node, owner, chain)]
        for index, (state, name) in enumerate(chain.states, 1):
            body = [s.Let(self.names.of("keyword", "_state_index"), number(index))] * ("_state_index" in self.used)
            lines.append((yield self._state(state, name, chain, body + self._lets(state), rewards[state], timing)))
        return lines

    def _start(self, node: Node, owner: Node, chain: _Chain) -> s.Start:
        shares, mode = chances(node, owner, self.vocabulary)
        branches = []
        for (state, name), share in zip(chain.states, shares, strict=True):
            own = last_definitions(state)
            if own.keys() & self.vocabulary.closure([state.probability]):
                # A let on this branch would stay with these people in every state, so its formula goes in its place.
                self.findings.where, text = state.path, own.get(state.probability.casefold())
                plain = text and own.keys().isdisjoint(self.vocabulary.closure([text.formula]))
                why = "this initial probability reads definitions of its own state"
                share = (
                    self.formula(text.formula) if text and plain else self.findings.untranslated(state.probability, why)
                )
            branches += [s.Branch(target=name, chance=share)] * (share != ZERO)
        if len(branches) == 1 and branches[0].chance in (ONE, None, s.Rest()):
            return s.Start(branches[0].target)
        return s.Start(body=(*[s.Branches(mode)] * bool(mode), *branches))

    def _state(
        self, node: Node, name: s.Name, chain: _Chain, lines: Lines, rewards: list[Reward], timing: str
    ) -> Steps[s.State]:
        why = self._unknown(node) or (
            f"a {node.kind} node is a Markov state" if node.kind in ("Decision", "Markov") else ""
        )
        branches: Lines = [] if why else (yield self._children(node, chain))
        self.findings.where = node.path
        texts = [
            t
            for each in self.clones.below(node)
            for t in (each.probability * (each is not node), *(t for _, t in self.settings.amounts(each)))
        ]
        if (
            "_tunnel" in self.used
            and "_tunnel" in self.vocabulary.closure(texts)
            and self.findings.guess(guesses.TUNNEL_LIMIT)
        ):
            lines.append(s.Tunnels(self.formula(node.tunnels) if not is_zero(node.tunnels) else ONE))
        if why:
            lines += self._refusal(node, why)
        elif timing != "within_cycle":
            lines += [line for reward in rewards for line in reward.lines(timing)]
        else:
            # Here the three parts are Startup, Fixed and Rate. The first two are paid by all who begin the cycle.
            lines += [s.Pay(reward.payoff, reward.final) for reward in rewards if reward.final != ZERO]
            pays: Lines = []
            for reward in rewards:
                once = call("if", op("==", s.Name("_stage"), ZERO), reward.init, ZERO)
                amounts = [once] * (reward.init != ZERO) + [reward.incr] * (reward.incr != ZERO)
                pays += [s.Pay(reward.payoff, op("+", *amounts) if amounts[1:] else amounts[0])] if amounts else []
            if pays:
                branches = [s.Branch("each cycle", body=(*pays, *(branches or [s.Branch(target=name)])))]
        label = node.label if node.label not in ("", name.name) else None
        return s.State(name, not branches, label=label, body=(*lines, *branches), notes=notes(node.comment))
