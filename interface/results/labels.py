"""How results name a group, a metric and the units of a comparison."""

import re
from collections.abc import Sequence
from typing import Any

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.quantities import quantity_labels
from sojourn.analysis.sensitivity.metrics import Metric
from sojourn.analysis.sensitivity.parameters import ParameterRange
from sojourn.grammar.wording import join_words
from sojourn.runtime.ir.program import Program

_CURRENCY = re.compile(r"[$£€¥₹₩]|\b(USD|EUR|GBP|CNY|RMB|JPY|CAD|AUD|NZD|CHF|SEK|NOK|DKK|INR|KRW|BRL|ZAR|THB)\b")


def group_json(group: StrategyGroup) -> dict[str, Any]:
    """The keys that name a group in JSON."""
    return {"subgroup": group.subgroup, "pooled": True} if group.pooled else {"subgroup": group.subgroup}


def label_with_others(label: str, others: int) -> str:
    """The label of a strategy that also stands for so many others: `Yearly (+2)`."""
    return f"{label} (+{others:,})" if others else label


def gain_label(program: Program) -> str:
    """`QALYs gained`, or `Deaths averted`."""
    assert program.comparison is not None
    verb = "gained" if program.comparison.sign > 0 else "averted"
    return f"{program.payoffs[program.comparison.effect].label} {verb}"


def net_benefit_unit(program: Program) -> str:
    """The label of the payoff in whose unit a net benefit is."""
    comparison = program.comparison
    assert comparison is not None
    return program.payoffs[comparison.effect if comparison.cost is None else comparison.cost].label


def money_unit(program: Program) -> str:
    """`USD` from `Cost (USD)`. Brackets that name no currency, as in `Cost (NHS)`, are no unit."""
    label = net_benefit_unit(program)
    bracketed = re.fullmatch(r"[^()]*\(([^()]*)\)", label)
    return bracketed[1] if bracketed and _CURRENCY.search(bracketed[1]) else label


def icer_unit(program: Program) -> str:
    """`USD per QALY gained`."""
    singular = re.sub("(?:(?<=LY)|(?<=year))s ", " ", gain_label(program))
    return f"{money_unit(program)} per {singular}"


def metric_label(metric: Metric, program: Program) -> str:
    """What a tornado or a sweep shows, with its unit."""
    if metric.is_icer(program):
        return f"ICER ({icer_unit(program)})"
    name = quantity_labels(program).get(metric.on) or f"net benefit ({money_unit(program)})"
    return f"Incremental {name}" if metric.against is not None else name[0].upper() + name[1:]


def partners_note(parameters: Sequence[ParameterRange], *, together: bool = False) -> str:
    """Says which params do not move alone. Params that are moved `together` keep their own values."""
    moved = {parameter.name for parameter in parameters} if together else set()
    partners = {param.name: [name for name in param.moves_with if name not in moved] for param in parameters}
    clauses = [f"{name} moves with {join_words(names, most=3)}" for name, names in partners.items() if names]
    if not clauses:
        return ""
    shown = clauses if len(clauses) <= 3 else [*clauses[:3], "and so on"]
    return f"Params that are drawn together move together: {'; '.join(shown)}."
