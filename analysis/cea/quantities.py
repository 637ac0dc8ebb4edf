"""The results that a user can ask for by name: a payoff's total, a part's, or an outcome."""

from dataclasses import dataclass

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.grammar.diagnostics import ModelError, unknown_name_error
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Program


@dataclass(frozen=True)
class Quantity:
    """A payoff, a part or an outcome, for the strategies of one group."""

    name: str
    label: str
    values: Array  # (strategies, sets). An outcome is NaN where it has no value


def quantity_labels(program: Program) -> dict[str, str]:
    """The label of each payoff, part and outcome, by its name."""
    accounts = {account.name: account.label for account in program.accounts}
    return accounts | {outcome.name: outcome.label for outcome in program.outcomes}


def find_quantity(group: StrategyGroup, name: str) -> Quantity:
    """The payoff, part or outcome of this name. An unknown name raises `ModelError`."""
    labels, accounts = quantity_labels(group.program), len(group.program.accounts)
    if name not in labels:
        raise ModelError(unknown_name_error("payoff or outcome", name, list(labels)))
    index = list(labels).index(name)
    return Quantity(
        name, labels[name], group.account(index) if index < accounts else group.outcomes[:, index - accounts]
    )
