"""How much of the spread between a PSA's draws comes from simulating few people in each, not from the params."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.formatting import format_percent
from sojourn.analysis.simulation.standard_errors import StandardErrors, standard_errors
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.runtime.methods.psa import PsaSample

_TOLERABLE = 0.1  # of a variance: it widens the intervals by 5%


def noise_shares(sample: PsaSample, groups: Sequence[StrategyGroup]) -> list[tuple[StrategyGroup, float]]:
    """For each group, the share of the variance between draws that is the simulation's own."""
    draws = sample.summary.kept.count
    if draws < 2:
        return []
    weights = np.sqrt((sample.weights**2).mean(axis=1))
    by_group = standard_errors(groups, [covariances / draws for covariances in sample.summary.first_order], weights)
    return [(errors.group, _noise_share(errors)) for errors in by_group]


def warn_of_noise(shares: Sequence[tuple[StrategyGroup, float]], people: int) -> Iterator[Diagnostic]:
    """Warn if the noise widens the intervals noticeably, and say how many people would do."""
    share = max((share for _, share in shares), default=0)
    if share <= _TOLERABLE:
        return
    message = (
        f"About {format_percent(share)} of the variance between draws is the chance of {people:,} people, not the "
        "params. The means are sound, but the intervals, the acceptability and the EVPI overstate the uncertainty."
    )
    needed = people * share / max(1 - share, 0.01) * (1 / _TOLERABLE - 1)
    hint = f"Simulate {'at least' if share > 0.9 else 'about'} {float(f'{needed:.2g}'):,.0f} people in each draw."
    yield warning("simulation-noise", message, hint=hint)


def _noise_share(errors: StandardErrors) -> float:
    """The greatest among the best strategy's leads in net benefit, or without a decision among the payoffs."""
    group = errors.group
    if group.can_decide and len(group.arms) > 1:
        benefits, wtp = group.net_benefit(), group.first_wtp or 0.0
        best = int(benefits.mean(axis=1).argmax())
        noise = np.array([errors.of_net_benefit(wtp, other, best) ** 2 for other in range(len(benefits))])
        variance = (benefits - benefits[best]).var(axis=1, ddof=1)
    else:
        noise = np.square([errors.of_payoffs(strategy) for strategy in range(len(group.arms))]).sum(axis=0)
        variance = group.payoffs.var(axis=2, ddof=1).sum(axis=0)
    return float(np.minimum(noise[variance > 0] / variance[variance > 0], 1).max(initial=0))
