"""Give the tree view its rolled-back values, its best path and its path probabilities.

A branch that stands for several places shows only what holds at all of them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from sojourn.analysis.cea.groups import base_case_groups
from sojourn.analysis.cea.incremental import analyse_increments
from sojourn.analysis.cea.rollback import Rollback
from sojourn.analysis.payoff_format import payoff_format
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.diagrams.branch_labels import BranchLabels
from sojourn.diagrams.trees.node_values import NodeValues
from sojourn.diagrams.trees.places import Place, Site
from sojourn.grammar import syntax as s
from sojourn.results.incremental import criterion_phrase
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Arm

_NOISE = 1e-12


class TreeValues:
    """Rolls back the arms that are drawn, in a model that needs no simulation."""

    def __init__(self, model: CheckedModel, arms: Sequence[Arm], sites: Sequence[Site]) -> None:
        self._model, self._arms, self._sites = model, arms, sites
        self._in_strategies = [site for site in sites if site.places and site.places[0].arm]
        self._rollback = cache(lambda arm: Rollback(model, arm))
        self._values = cache(lambda arm: NodeValues(self._rollback(arm)))
        self._winners, self.criterion = self._find_winners()
        self.undecided: list[Place] = []  # options that are taken there, but not at every place of their branch

    def _find_winners(self) -> tuple[set[str] | None, str]:
        """The best of all strategies, drawn or not, and the words for the criterion."""
        arms = [arm for arm in self._model.program.arms if arm.subgroup == self._arms[0].subgroup]
        incremental = analyse_increments(base_case_groups(self._model, arms)[:1], {arm.strategy for arm in arms})
        if incremental.entries[0].row.best is None:
            return None, ""
        winners = {line.row.strategy for line in incremental.entries if line.row.best}
        program, criterion = incremental.program, ", " + criterion_phrase(incremental)
        if program.comparison and (cost := program.comparison.cost) is not None:
            money = payoff_format(self._model.declarations, program.payoffs[cost].name, ())
            criterion = " " + criterion_phrase(incremental, money.with_currency)
        return (winners if len(self._arms) > 1 else None), criterion

    def _is_taken(self, arm: Arm | None, step: int) -> bool | None:
        """Whether this strategy or option is chosen. None if there is no choice."""
        if arm and step == 0 and self._winners is not None:
            return arm.strategy in self._winners
        return self._rollback(arm).is_taken(step) if arm else None

    def _is_on_best_path(self, place: Place) -> bool:
        """Whether no choice on the way from the drawn root to this place is rejected."""
        drawn_root = self._sites[0].places
        for before in place.path():
            if self._is_taken(before.arm, before.step) is False:
                return False
            if before in drawn_root:
                break
        return True

    def _has_choice_after(self, place: Place) -> bool:
        """Whether an option is taken anywhere under this place."""
        tree = place.arm.tree if place.arm else ()
        for step in range(place.step + 1, len(tree)):
            if tree[step].parent < place.step:
                break
            if self._is_taken(place.arm, step):
                return True
        return False

    def mark_choices(self) -> list[str]:
        """Mark the best path and the rejected choices. Returns the notes that explain the marks."""
        for site in self._in_strategies:
            is_choice = site.role in ("root", "branch")
            taken = [place for place in site.places if is_choice and self._is_taken(place.arm, place.step)]
            rejected = is_choice and any(self._is_taken(place.arm, place.step) is False for place in site.places)
            if taken and rejected:
                self.undecided += taken
                continue
            site.branch.rejected = rejected and site.parent is not None
            if site.is_reference and not rejected:
                taken += filter(self._has_choice_after, site.ends)
            site.branch.best = any(map(self._is_on_best_path, taken))
        for site in reversed(self._sites):  # the heavy line runs unbroken from the root to each best choice
            if site.branch.best and site.parent:
                site.parent.branch.best = True
        notes = []
        if any(site.branch.best for site in self._sites):
            notes.append(f"Heavy line: the best choice{self.criterion}.")
        if any(site.branch.rejected for site in self._sites):
            notes.append("// marks a rejected choice.")
        return notes

    def add_payoffs(self) -> list[str]:
        """Fill the boxes of values. Returns the notes that explain them."""
        program = self._model.program
        whole = {site: value for site in reversed(self._in_strategies) if (value := self._whole_payoffs(site))}
        # The uses of a shared subtree may have paid different amounts before, and still agree on what it adds.
        inside = [site for site in self._in_strategies if site.parent and site.origin().role == "subtree"]
        added = {site: value for site in inside if site not in whole and (value := self._added_payoffs(site))}
        shown = list(program.shown_payoffs.values())[:4]
        if comparison := program.comparison:
            shown = [program.payoffs[index] for index in (comparison.cost, comparison.effect) if index is not None]
        paying = {site.origin() for site, payoffs in added.items() if any(payoffs[payoff.name] for payoff in shown)}
        added = {site: payoffs for site, payoffs in added.items() if site.origin() in paying}
        formats = {
            payoff.name: payoff_format(
                self._model.declarations,
                payoff.name,
                [payoffs[payoff.name] for payoffs in (whole | added).values()],
                [payoffs[payoff.name] for site, payoffs in whole.items() if _is_strategy_or_option(site)],
            )
            for payoff in shown
        }
        for site, payoffs in whole.items():
            site.branch.payoffs = payoffs
            site.branch.values = [write(payoffs[name]) for name, write in formats.items()]
        for site, payoffs in added.items():
            site.branch.values = [write.signed(payoffs[name]) for name, write in formats.items()]
        return self._notes_on_boxes([payoff.label for payoff in shown] if whole else [], has_added=bool(added))

    def _notes_on_boxes(self, labels: Sequence[str], *, has_added: bool) -> list[str]:
        arms = {place.arm for site in self._in_strategies for place in site.places if place.arm}
        has_inflow = any(arm.has_inflow for arm in arms)
        base = self._model.program.inputs.base
        is_total = any(arm.starts_with_counts and base.scalar(arm.cohort.term) == 1 for arm in arms)
        notes = []
        if labels:
            whom = "for the whole cohort" if is_total else "per person"
            notes.append(f"Boxes: expected {' / '.join(labels)} {whom}, over the whole path.")
            if has_inflow and not is_total:
                notes.append("That is per person who starts, and includes the payoffs of those who join by an inflow.")
        if has_added:
            notes.append("A box with signs counts only from the top of its numbered subtree.")
        if any(self._rollback(arm).withheld for arm in arms):
            why = "has an inflow or depends on head counts" if has_inflow else "depends on head counts"
            notes.append(f"A node has no value of its own where its people share a chain that {why}.")
        return notes

    def _whole_payoffs(self, site: Site) -> dict[str, float]:
        """The expected payoffs over the whole path, if all the places of this branch have the same."""
        return self._common(self._values(place.arm).expected_payoffs(place.step) for place in site.places)

    def _added_payoffs(self, site: Site) -> dict[str, float]:
        """The expected payoffs from the top of a shared subtree on, if they are the same wherever people get here."""
        uses = set(site.origin().places)
        reachable = (place for place in site.places if self._rollback(place.arm).is_reachable(place.step))
        return self._common(self._payoffs_since(uses, place) for place in reachable)

    def _payoffs_since(self, uses: set[Place], place: Place) -> Array | None:
        """The expected payoffs at a place, from the top of the use of a subtree that it lies in."""
        rollback, subtree = self._rollback(place.arm), next(before for before in place.path() if before in uses)
        if (value := rollback.expected_payoffs(place.step, after=subtree.step)) is not None:
            # The step into a subtree pays the lines of its branch, and then the subtree's own.
            paid = rollback.arm.tree[subtree.step].payoffs
            own_lines = self._model.graph.nodes[subtree.node]["text"].lines(s.Pay)
            for payoff, amount in paid[len(paid) - len(own_lines) :]:
                value[payoff] += rollback.evaluator.scalar(amount)
        return value

    def _common(self, values: Iterator[Array | None]) -> dict[str, float]:
        """These payoffs by their names, if they are all known and the same."""
        first = next(values, None)
        if first is None or not all(v is not None and np.allclose(first, v, rtol=_NOISE, atol=0) for v in values):
            return {}
        return {payoff.name: float(value) for payoff, value in zip(self._model.program.payoffs, first, strict=True)}

    def add_path_probabilities(self, labels: BranchLabels) -> None:
        """Give each leaf the probability of getting there from its origin, when the best options are taken.

        A reference or a Markov node is a leaf too. One with exits keeps only the paths that do not lead on by them.
        """
        exits: dict[Site, list[Place]] = {}
        for site in self._sites:
            if site.role == "exit" and site.parent:
                exits.setdefault(site.parent, []).extend(site.places)
        for site in self._sites:
            is_leaf = not site.branch.children or site.branch.kind == "markov" or site.is_reference
            origin = site.origin()
            if not (is_leaf and site.places) or (site is origin and site not in exits and not _is_strategy(site)):
                continue
            signed = [(place, 1) for place in site.places] + [(place, -1) for place in exits.get(site, ())]
            probability = self._common_path_probability(signed, set(origin.places), labels)
            if probability is not None and (site not in exits or abs(probability) > _NOISE):
                site.branch.path_probability = probability

    def _common_path_probability(
        self, signed: Iterable[tuple[Place, int]], origins: set[Place], labels: BranchLabels
    ) -> float | None:
        """The sum over these places of their paths' probabilities, if it is the same from each origin."""
        sums: dict[Place, float] = {}
        for end, sign in signed:
            probability: float | None = sign
            for place in end.path():
                if place in origins:
                    break
                if probability is None or self._is_taken(place.arm, place.step) is False:
                    probability = None
                elif not self._is_certain(place):
                    if (factor := labels.probability(place)) is None:
                        return None
                    probability *= factor
            if probability is not None:
                sums[place] = sums.get(place, 0.0) + probability
        if len(sums) < len(origins):
            return None
        first, *others = sums.values()
        return first if all(math.isclose(first, other, rel_tol=1e-9, abs_tol=_NOISE) for other in others) else None

    def _is_certain(self, place: Place) -> bool:
        """Whether the branch to this place has no probability: it is an option, or the only one."""
        return place.edge is None or self._model.graph.edges[place.edge]["formula"] is None


def _is_strategy(site: Site) -> bool:
    return site.role == "root" and site.places[0].arm is not None


def _is_strategy_or_option(site: Site) -> bool:
    return _is_strategy(site) or (site.parent is not None and site.parent.branch.kind == "decision")
