"""A PSA at full precision: its JSON and its sheets."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.incremental import Entry
from sojourn.analysis.cea.rows import name_outcomes
from sojourn.analysis.formatting import join_parts, json_number
from sojourn.analysis.psa.draws import draw_rows, saved_inputs
from sojourn.analysis.psa.evppi import Evppi
from sojourn.analysis.psa.invalid_draws import mean_shifts
from sojourn.analysis.psa.psa import Psa
from sojourn.analysis.psa.summaries import AcceptabilityCurves, GroupSummary, Lead
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.render.sheets import CellValue, Sheet
from sojourn.results.incremental import entry_json, results_json
from sojourn.results.labels import group_json
from sojourn.runtime.methods.decisions import quadrant_shares, running_means, summarize_draws

_ESTIMATE_KEYS = ("mean", "sd", "error", "low", "high")
_INTERVAL_KEYS = ("low", "high")
_CONVERGENCE_POINTS = 12


def psa_json(psa: Psa, curves: Sequence[AcceptabilityCurves]) -> dict[str, Any]:
    """What `sojourn psa --json` prints. `curves` has each group's, or none."""
    counts, job = psa.sample.summary, psa.sample.job
    record: dict[str, Any] = {"draws": counts.all.count, "invalid_draws": counts.all.count - counts.kept.count}
    record["seed"] = job.seed
    if job.people:
        record["people"] = job.people
        record["noise"] = [group_json(group) | {"share": json_number(share)} for group, share in psa.noise]
    shifts = mean_shifts(psa.sample) if counts.failed else []
    compared = [entry for entry in psa.means.entries if entry.index != psa.comparator]
    return record | {
        **results_json(psa.means, partial(psa_row_json, psa)),
        "evpi": [_evpi_json(summary, summary.decision.evpi) for summary in psa.summaries if summary.decision],
        "evppi": [_evppi_json(evppi) for evppi in psa.evppis],
        "plane": [_plane_json(psa, entry) for entry in compared] if psa.model.program.compares_costs else [],
        "curves": list(map(_curves_json, psa.groups, curves)),
        "convergence": [_convergence_json(summary, summary.lead) for summary in psa.summaries if summary.lead],
        "shifts": [
            {"param": s.name, "mean_drawn": json_number(s.before), "mean_kept": json_number(s.after)} for s in shifts
        ],
    }


def psa_row_json(psa: Psa, entry: Entry) -> dict[str, Any]:
    """A strategy's means and intervals, and its place in the decision."""
    summary, row = psa.summary(entry), entry_json(psa.means, entry)
    estimates = dict(zip(row.pop("payoffs"), summary.estimates[entry.index], strict=True))
    for key in _ESTIMATE_KEYS:
        row[key] = {name: json_number(getattr(estimate, key)) for name, estimate in estimates.items()}
    for key, limits in zip(_INTERVAL_KEYS, summary.outcome_intervals[entry.index].T.tolist(), strict=True):
        row[key] |= name_outcomes(psa.model.program, limits)
    decision = summary.decision
    row["p_best"] = float(decision.p_best[entry.index]) if decision else None
    row["p_best_error"] = json_number(summary.p_best_error(entry.index)) if decision else None
    row["expected_loss"] = json_number(decision.loss[entry.index]) if decision else None
    return row


def _evpi_json(summary: GroupSummary, evpi: float) -> dict[str, Any]:
    group, error = summary.group, json_number(summary.evpi_error)
    return group_json(group) | {"wtp": group.first_wtp, "value": json_number(evpi), "error": error}


def _evppi_json(evppi: Evppi) -> dict[str, Any]:
    group = evppi.group
    return group_json(group) | {"wtp": group.first_wtp, "params": list(evppi.params), "value": json_number(evppi.value)}


def _plane_json(psa: Psa, entry: Entry) -> dict[str, Any]:
    costs, effects = psa.summary(entry).increments(entry.index, psa.comparator)
    return group_json(entry.group) | {
        "strategy": entry.row.strategy,
        "against": entry.rivals[psa.comparator].strategy,
        "cost": {key: json_number(value) for key, value in asdict(summarize_draws(costs)).items()},
        "effect": {key: json_number(value) for key, value in asdict(summarize_draws(effects)).items()},
        "quadrants": quadrant_shares(costs, effects),
    }


def _curves_json(group: StrategyGroup, curves: AcceptabilityCurves) -> dict[str, Any]:
    names, decisions = [arm.strategy for arm in group.arms], curves.decisions
    return group_json(group) | {
        "wtp": curves.wtps.tolist(),
        "p_best": {name: [float(point.p_best[i]) for point in decisions] for i, name in enumerate(names)},
        "expected_loss": {name: [json_number(point.loss[i]) for point in decisions] for i, name in enumerate(names)},
        "frontier": [names[point.winner] for point in decisions],
        "evpi": [json_number(point.evpi) for point in decisions],
    }


def _convergence_json(summary: GroupSummary, lead: Lead) -> dict[str, Any]:
    leads = summary.incremental_net_benefit(lead.best, lead.runner_up)
    sizes, means, errors = running_means(leads, _CONVERGENCE_POINTS)
    return group_json(summary.group) | {
        "strategy": summary.group.arms[lead.best].strategy,
        "against": summary.group.arms[lead.runner_up].strategy,
        "draws": sizes.astype(int).tolist(),
        "lead": list(map(json_number, means)),
        "error": list(map(json_number, errors)),
    }


def draws_header(model: CheckedModel, groups: Sequence[StrategyGroup]) -> list[str]:
    """The columns of saved draws: the draw's number, its inputs, then `payoff.strategy.subgroup` for every total."""
    names = [model.program.inputs.inputs[index].name for index in saved_inputs(model)]
    totals = [
        join_parts(".", payoff.name, arm.strategy, "_pooled" if group.pooled else group.subgroup)
        for group in groups
        for payoff in model.program.payoffs
        for arm in group.arms
    ]
    return ["_draw" if "draw" in names else "draw", *names, *totals]


def draws_sheet(psa: Psa) -> Sheet:
    """A row for each valid draw. This is a stored format: its columns and their order must not change."""
    totals = [values for group in psa.groups for payoff in group.payoffs.swapaxes(0, 1) for values in payoff]
    rows = draw_rows(psa.model, psa.sample, totals)
    return Sheet("Draws", draws_header(psa.model, psa.groups), rows, psa.sample.summary.kept.count)


def summary_sheet(psa: Psa) -> Sheet:
    """Each strategy's means and intervals, and its place in the decision."""
    columns = [(payoff.name, key) for payoff in psa.model.program.payoffs for key in _ESTIMATE_KEYS]
    columns += [(outcome.name, key) for outcome in psa.model.program.outcomes for key in ("outcomes", *_INTERVAL_KEYS)]
    header = [name if key == "outcomes" else f"{name}_{key}" for name, key in columns]
    keys = ["status", "icer", "net_benefit", "best", "p_best", "expected_loss", "icer_against"]
    rows = []
    for entry in psa.means.entries:
        row = psa_row_json(psa, entry)
        estimates = [row[key][name] for name, key in columns]
        parts = [mean for by_part in row["parts"].values() for mean in by_part.values()]
        rows.append([entry.group.name, row["strategy"], row["label"], *estimates, *map(row.get, keys), *parts])
    header = ["subgroup", "strategy", "label", *header, *keys]
    return Sheet("Summary", [*header, *(f"{part.name}_mean" for part in psa.model.program.parts)], rows)


def decision_sheets(psa: Psa, curves: Sequence[AcceptabilityCurves]) -> list[Sheet]:
    """The acceptability curves and the value of information, as far as the model has them."""
    points: list[list[CellValue]] = []
    for group, curve in zip(psa.groups, curves, strict=False):
        for wtp, decision in zip(curve.wtps.tolist(), curve.decisions, strict=True):
            for index, arm in enumerate(group.arms):
                p_best, loss = json_number(decision.p_best[index]), json_number(decision.loss[index])
                points.append([group.name, wtp, arm.strategy, p_best, loss, index == decision.winner])
    evpis = [(summary.group, summary.decision.evpi) for summary in psa.summaries if summary.decision]
    values: list[list[CellValue]] = [[group.name, "(all)", json_number(evpi)] for group, evpi in evpis]
    values += [[evppi.group.name, ", ".join(evppi.params), json_number(evppi.value)] for evppi in psa.evppis]
    sheets = [
        Sheet("Acceptability", ["subgroup", "wtp", "strategy", "p_best", "expected_loss", "on_frontier"], points),
        Sheet("Value of information", ["subgroup", "params", "value"], values),
    ]
    return [sheet for sheet in sheets if sheet.rows]
