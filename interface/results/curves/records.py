"""A model's curves as JSON and as sheets, with a record for every curve in every arm."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from sojourn.analysis.curves.curves import ArmCurve, Curves
from sojourn.analysis.formatting import json_number
from sojourn.render.sheets import Sheet
from sojourn.results.factors import arm_json


def year_key(year: float) -> str:
    """A landmark as text: `5`, or `0.5`."""
    return repr(year + 0.0).removesuffix(".0")


def landmark_years(result: Curves) -> list[float]:
    """The landmarks of all curves, which differ if their horizons do."""
    return sorted({year for curve in result.curves for year in curve.summary.landmarks})


def curves_json(result: Curves) -> dict[str, Any]:
    """The keys `curves`, and with data `observed`."""
    program = result.model.program
    curves = [{"name": curve.name, **arm_json(program, curve.arm), **_record(curve)} for curve in result.curves]
    return {"curves": curves, "observed": list(_observed_records(result))} if result.observed else {"curves": curves}


def curves_sheets(result: Curves) -> list[Sheet]:
    """The sheet Curves, and with data Kaplan-Meier."""
    years = landmark_years(result)
    named = [{"name": c.name, "subgroup": c.arm.subgroup, "strategy": c.arm.strategy} for c in result.curves]
    records = [names | _record(curve) for names, curve in zip(named, result.curves, strict=True)]
    keys = ["name", "subgroup", "strategy", "place", "read", "since_entry", "median", "restricted_mean", "horizon"]
    sheets = [_sheet("Curves", [*keys, "chain"], records, years)]
    if result.observed:
        keys = ["group", "strategy", "people", "events", "follow_up", "median"]
        sheets.append(_sheet("Kaplan-Meier", keys, list(_observed_records(result)), years))
    return sheets


def _record(curve: ArmCurve) -> dict[str, Any]:
    summary = curve.summary
    return {
        "place": curve.place or None,
        "read": curve.is_read,
        "since_entry": curve.since_entry,
        "median": json_number(summary.median),
        "median_never": summary.median == math.inf,
        "restricted_mean": json_number(summary.restricted_mean),
        "horizon": summary.clock.horizon,
        "horizon_from": "chain" if summary.clock.from_chain else "default",
        "chain": summary.clock.chain,
        "landmarks": {year_key(year): json_number(share) for year, share in summary.landmarks.items()},
    }


def _observed_records(result: Curves) -> Iterator[dict[str, Any]]:
    assert result.observed is not None
    years, scale = landmark_years(result), result.observed.trial.years_per_unit
    for group in result.observed.trial.groups:
        estimate = group.kaplan_meier
        shares = estimate.survival_at([year / scale for year in years])
        yield {
            "group": group.label,
            "strategy": result.observed.strategies.get(group.label),
            "curves": list(result.observed.curves),
            "people": group.observed.people,
            "events": group.observed.event_count,
            "follow_up": estimate.follow_up * scale,
            "median": json_number(estimate.median * scale),
            "landmarks": {year_key(year): json_number(share) for year, share in zip(years, shares, strict=True)},
        }


def _sheet(title: str, keys: Sequence[str], records: Sequence[dict[str, Any]], years: Sequence[float]) -> Sheet:
    landmarks = [year_key(year) for year in years]
    rows = [[*(record[key] for key in keys), *map(record["landmarks"].get, landmarks)] for record in records]
    return Sheet(title, [*keys, *(f"survival_{year}" for year in landmarks)], rows)
