"""Random models whose costs have parts, whose groups pay and whose jumps have labels, and plain loops for them.

The loops know none of these. They run a model in which each part is a payoff and each group's line is in its states.
"""

import random
import re
from copy import deepcopy
from dataclasses import replace

from naive import Naive
from outline import text_of
from timed_models import timed_model

PARTS = ("drug", "care", "other")


class NaiveParts(Naive):
    """Options are chosen by the whole cost."""

    def _worth(self, arm):
        cost, effect, sign, wtp = self.model.compare
        gain = sign * arm.total(effect)
        whole = sum(arm.total(f"cost.{part}") for part in PARTS)
        return gain * self.outside.read(wtp, self.top) - whole if cost else gain


def parted_model(seed, kind):
    """The outline for `NaiveParts`, and the text for Sojourn."""
    model, chooser = timed_model(seed, kind)[0], random.Random(f"parts {seed}")
    for node in _nodes(model):
        node.payments = [new for old in node.payments for new in _split(old, chooser)]
    for chain in model.chains.values():
        lines = [p for state in chain.states.values() for p in state.payments if p.when not in ("entry", "exit")]
        for name in chain.groups:
            chosen = chooser.sample(lines, min(3, len(lines)))
            chain.group_payments[name] = list({(p.when, p.payoff): p for p in chosen}.values())
    text = re.sub(r"-> \w+(?=:| at rate|\n)", r'\g<0> "A label"', text_of(model, chooser.shuffle))
    return _written_out(model), text + "".join(f"payoff cost.{part}\n" for part in PARTS)


def _split(payment, chooser):
    if payment.payoff != "cost":
        return [payment]
    names = chooser.sample(["cost", *(f"cost.{part}" for part in PARTS)], chooser.randint(1, 2))
    return [replace(payment, payoff=name, amount=f"{n} * ({payment.amount})") for n, name in enumerate(names, 1)]


def _written_out(model):
    model = deepcopy(model)
    for chain in model.chains.values():
        for name, payments in chain.group_payments.items():
            for state in chain.groups[name]:
                chain.states[state].payments += payments
    for node in _nodes(model):
        node.payments = [replace(p, payoff="cost.other") if p.payoff == "cost" else p for p in node.payments]
    model.payoffs |= {f"cost.{part}": model.payoffs["cost"] for part in PARTS}
    return model


def _nodes(model):
    stack = [*model.strategies.values(), *model.subtrees.values()]
    stack += [node for chain in model.chains.values() for node in (chain.start, *chain.states.values())]
    while stack:
        yield (node := stack.pop())
        stack += node.branches
