"""A TreeAge model's preferences: its payoff sets, what it compares, and how it discounts."""

from __future__ import annotations

from collections.abc import Iterator

from sojourn.compiler.treeage.formulas import ONE
from sojourn.compiler.treeage.names import identifier
from sojourn.compiler.treeage.reader import Node, refuse, tidy
from sojourn.compiler.treeage.vocabulary import Vocabulary
from sojourn.grammar import syntax as s

_UNSUPPORTED = {
    "useAttributesWeights": "it weighs several payoff sets into one",
    "useRiskFunction": "it applies a risk preference",
}
_IGNORED = {
    "useMaximumCost": "the constraint on cost: every strategy takes part in the comparison",
    "useMinimumEffectiveness": "the constraint on effectiveness: every strategy takes part in the comparison",
}


def is_zero(text: str) -> bool:
    return not text.strip("0., \t\r\n")


class Settings:
    """`sets` names each payoff set that holds a formula. With `enabled_only`, those switched off are left out."""

    def __init__(self, vocabulary: Vocabulary, *, enabled_only: bool) -> None:
        self.vocabulary, self.document = vocabulary, vocabulary.document
        self.kind = self.document.preferences.get("calcType", "ct_simple")
        self.priced = self.kind == "ct_costEff"
        self.within_cycle = self.document.is_on("wccEnabled")
        self.inner_payoffs = self.document.is_on("allowPayoffsPriorToTerminalNodes")
        self.parts = ("Startup", "Fixed", "Rate") if self.within_cycle else ("Init", "Incr", "Final")
        self.active = (
            [self._whole("ceCostPayoff", 1), self._whole("ceEffPayoff", 2)]
            if self.priced
            else [self._whole("mainPayoff", 1)]
        )
        held = {number for node in self.document.nodes for number, text in self.amounts(node) if not is_zero(text)}
        self.switched_off = {n for n in held if n > self._whole("numberOfEnabledPayoffs", 2) and n not in self.active}
        numbers = sorted((held - self.switched_off if enabled_only else held) | set(self.active))
        self.labels = {number: self._label(number) for number in numbers}
        self.sets = {
            n: vocabulary.names.fresh(identifier(label, "payoff").lower(), "payoff") for n, label in self.labels.items()
        }

    def amounts(self, node: Node) -> Iterator[tuple[int, str]]:
        """The node's payoffs and rewards that can count."""
        yield from node.payoffs.items() if self.inner_payoffs or node.kind == "Terminal" else ()
        yield from node.transition_rewards.items()
        yield from (
            (number, parts.get(part, "")) for number, parts in node.state_rewards.items() for part in self.parts
        )

    @property
    def formulas(self) -> list[str]:
        return [
            *map(self._discount_rate, self.sets),
            self._cycle_length,
            self.document.preferences.get("willingnessToPay", ""),
        ]

    def statements(self) -> list[s.Statement]:
        findings, preferences = self.vocabulary.findings, self.document.preferences
        findings.where = "the tree's preferences"
        found: list[s.Statement] = []
        for number, name in self.sets.items():
            rate = self._discount_rate(number)
            label = self.labels[number] if self.labels[number] != name.name else None
            found.append(s.Payoff(name, None if is_zero(rate) else self.vocabulary.formula(rate), label=label))
        if self.priced:
            wtp = preferences.get("willingnessToPay", "")
            cost, effect = (self.sets[number] for number in self.active)
            averted = self.document.is_on("invertIncrementalEff")
            found.append(s.Compare(cost, effect, averted, self.vocabulary.formula(wtp) if wtp.strip() else None))
        else:
            found.append(
                s.Compare(None, self.sets[self.active[0]], preferences.get(f"optType{self.active[0]}") == "opt_low")
            )
        if (length := self.vocabulary.formula(self._cycle_length)) != ONE:
            found.append(s.Cycle(length, "year"))
        reasons = [(name, why) for name, why in _UNSUPPORTED.items() if self.document.is_on(name)]
        reasons += [(self.kind, "this kind of calculation is not known")] * (
            self.kind not in ("ct_simple", "ct_costEff")
        )
        found += [s.Cohort(findings.untranslated(*reason)) for reason in reasons[:1]]
        for preference, what in _IGNORED.items():
            if self.document.is_on(preference):
                findings.lose(what)
        return found

    def _whole(self, preference: str, otherwise: int) -> int:
        text = self.document.preferences.get(preference, "").strip()
        if text and not (text.isdecimal() and len(text) < 10):
            message = f"`{self.document.name}` is damaged: its preference `{preference}` is not a whole number."
            raise refuse(self.document.name, message, "Open it in TreeAge and save it again.")
        return int(text) if text else otherwise

    def _label(self, number: int) -> str:
        custom = (
            self.document.preferences.get(f"customPayoffName{number}")
            if self.document.is_on("useCustomPayoffNames")
            else ""
        )
        roles = dict(zip(self.active, ("Cost", "Effectiveness"), strict=False)) if self.priced else {}
        return tidy(custom) or roles.get(number, f"Payoff {number}")

    def _discount_rate(self, number: int) -> str:
        on = self.document.is_on("useGlobalDiscounting")
        return self.document.preferences.get(f"globalDiscountingDiscountRate{number}", "") if on else ""

    @property
    def _cycle_length(self) -> str:
        on = self.document.is_on("useGlobalDiscounting")
        return (self.document.preferences.get("globalDiscountingMarkovCycleLength", "").strip() if on else "") or "1"
