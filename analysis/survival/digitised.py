"""Read a digitised Kaplan–Meier curve and its numbers at risk, rebuild the patients, and check them against both."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sojourn.analysis.errors import CallError, whole_number
from sojourn.analysis.survival.data_table import DataTable
from sojourn.analysis.survival.digitised_points import mend_curve, to_shares
from sojourn.analysis.survival.trial import PatientGroup, Trial, TrialOptions
from sojourn.grammar.wording import format_number, join_names, plural
from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.methods.survival.guyot import PublishedCurve, rebuild_patients
from sojourn.runtime.methods.survival.kaplan_meier import Observations

_MAX_PEOPLE = 1_000_000
_MAX_GAP = 0.05  # between the rebuilt survival and the digitised
_FEW_DROPS = 15


def read_digitised(path: Path, at_risk: Path, options: TrialOptions, unit: str) -> Trial:
    """Rebuild each group's patients. `by` and `where` apply to both files."""
    by = [options.by] if options.by else []
    points = DataTable(path, by, options.where, options.sheet, (options.time or "time", "survival"))
    risks = DataTable(at_risk, by, options.where, None, ("time", "at_risk"))
    if options.time:
        points.find(options.time)
    times, heights, height_column = _read_columns(points, options, unit, "survival")
    heights = to_shares(points, height_column, heights)
    risk_times, counts, _ = _read_columns(risks, options, unit, "number at risk")
    point_rows, risk_rows = _pair_groups(points, risks, options.by)
    totals = _find_totals(options.events, list(point_rows))
    groups = []
    for label, rows in point_rows.items():
        listed = risk_rows[label]
        _check_at_risk(risks, listed, risk_times[listed], counts[listed])
        curve = PublishedCurve(*mend_curve(points, rows, times, heights), risk_times[listed], counts[listed])
        if (total := totals.get(label)) is not None and total > curve.at_risk[0]:
            message = f"{plural(total, 'event')} are more than these {curve.at_risk[0]:,.0f} patients can have."
            raise risks.fail(message, "Check `--events`.", listed[0])
        observed = rebuild_patients(curve, total)
        group = PatientGroup(label, observed, points.span(rows[0]))
        _warn_of_lengths(risks, listed, curve, total)
        _warn_of_numbers_missed(risks, listed, curve, observed, total)
        _warn_of_curve_missed(points, rows[0], curve, group)
        groups.append(group)
    warnings = [*points.warnings, *risks.warnings]
    return Trial(options, unit, groups, [points.file, risks.file], points.rows_left_out, warnings)


def _read_columns(table: DataTable, options: TrialOptions, unit: str, noun: str) -> tuple[Array, Array, str]:
    """The times, the values and the name of their column. The times come first, unless `time` names them."""
    names = [name for name in table.header if name and name != options.by]
    if len(names) > 2:  # of two columns, `where` can only read the times or the values themselves
        names = [name for name in names if name not in table.filtered]
    if len(names) != 2:
        message = f"This file needs two columns, the time and the {noun}, but it has {join_names(table.header)}."
        raise table.fail(message, "Remove the others. A column of groups is named with `--by`.")
    time, value = reversed(names) if names[1] == options.time else names
    times, values = table.times(time), table.numbers(value, noun)
    table.raise_errors()
    steps = np.diff(times)
    if time != options.time and (steps < 0).sum() > (steps > 0).sum() and (np.diff(values) > 0).mean() > 0.5:
        message = f"The first column, `{time}`, is taken for the times, but it falls while `{value}` rises."
        raise table.fail(message, "Put the times first and in rising order, or name their column with `--time`.")
    table.check_unit(time, unit)
    return times, values, value


def _pair_groups(
    points: DataTable, risks: DataTable, by: str | None
) -> tuple[dict[str | None, Indices], dict[str | None, Indices]]:
    point_rows, risk_rows = points.group_rows(by), risks.group_rows(by)
    for table, own, other, others in ((points, point_rows, risks, risk_rows), (risks, risk_rows, points, point_rows)):
        table.raise_errors()
        for label in (label for label in own if label not in others):
            hint = f"That file has {join_names(map(str, others))}."
            raise table.fail(f"`{other.file.path}` has no rows of the group `{label}`.", hint, own[label][0])
    return point_rows, risk_rows


def _find_totals(events: int | Mapping[str, int] | None, labels: Sequence[str | None]) -> dict[str | None, int]:
    if events is None:
        return {}
    if not isinstance(events, Mapping):
        if len(labels) > 1:
            hints = f"Write `--events {labels[0]}=N` for each.", f"Pass `events={{{labels[0]!r}: N}}`."
            raise CallError("Each group has its own number of events.", *hints)
        return {labels[0]: whole_number("events", events, 0)}
    for label in (label for label in events if label not in labels):
        known = f"The groups are {join_names(map(str, labels))}." if labels[0] else "Give only the number."
        raise CallError(f"Events are given for `{label}`, but there is no such group.", known)
    return {label: whole_number("events", count, 0) for label, count in events.items()}


def _check_at_risk(table: DataTable, rows: Indices, times: Array, counts: Array) -> None:
    if times[0] != 0 or counts[0] < 1:
        hint = "Start with a row that has the time 0 and the number of patients."
        raise table.fail("The numbers at risk must start with everyone, at time 0.", hint, rows[0])
    for at, row in enumerate(rows):
        if counts[at] < 0 or counts[at] % 1 or counts[at] > _MAX_PEOPLE:
            message = f"{format_number(counts[at])} cannot be a number at risk."
            raise table.fail(message, f"Give a whole number of patients, up to {_MAX_PEOPLE:,}.", row)
        if at and times[at] <= times[at - 1]:
            hint = "Give each time once, in rising order. For several groups, add `--by`."
            raise table.fail(f"The time {format_number(times[at])} does not come after the one before.", hint, row)
        if at and counts[at] > counts[at - 1]:
            message = f"The number at risk grows, from {counts[at - 1]:,.0f} to {counts[at]:,.0f}."
            raise table.fail(message, "Nobody joins a Kaplan–Meier curve after time 0. Check both numbers.", row)


def _warn_of_lengths(table: DataTable, rows: Indices, curve: PublishedCurve, total: int | None) -> None:
    end, last = curve.times[-1], curve.risk_times[-1]
    if len(rows) == 1:
        if total is None:
            message = "With one number at risk, nobody is censored before the end. The fits will seem too certain."
            table.warn("digitised", message, "Give later numbers at risk, or `--events`.", rows[0])
    elif last < end / 2:
        message = f"The numbers at risk end at {format_number(last)}, but the curve goes on to {format_number(end)}."
        table.warn("digitised", message, "Check that both files have one unit of time, and add later rows.", rows[-1])
    elif len(later := np.flatnonzero((curve.risk_times > 1.02 * end) & (curve.at_risk > 0))):
        message = f"Patients are at risk here, but the curve ends at {format_number(end)}. They are censored there."
        hint = "Digitise the curve to its end, also where it is flat. Check that both files have one unit of time."
        table.warn("digitised", message, hint, rows[later[0]])


def _warn_of_numbers_missed(
    table: DataTable, rows: Indices, curve: PublishedCurve, observed: Observations, total: int | None
) -> None:
    rebuilt = observed.at_risk(curve.risk_times)
    is_missed = (curve.at_risk - rebuilt > 2 + 0.02 * curve.at_risk) & (curve.risk_times <= curve.times[-1])
    if is_missed.any():
        at = int(is_missed.argmax())
        message = f"The curve has fallen so far by this time that it leaves only {rebuilt[at]:,.0f} at risk."
        table.warn("digitised", message, "Check this number, and that both files are of the same curve.", rows[at])
    if total is not None and abs(observed.event_count - total) > 0.01 * total:
        message = (
            f"The rebuilt patients have {plural(observed.event_count, 'event')}: the files do not allow {total:,}."
        )
        table.warn("digitised", message, "Check `--events`, the curve and the numbers at risk.", rows[0])


def _warn_of_curve_missed(table: DataTable, row: int, curve: PublishedCurve, group: PatientGroup) -> None:
    estimate = group.kaplan_meier
    rebuilt = estimate.survival_at(np.minimum(curve.times, estimate.follow_up))
    is_foot = np.append(np.diff(curve.times) > 0, True)
    if (gaps := np.abs(rebuilt - curve.survival) * is_foot).max() > _MAX_GAP:
        at = gaps.argmax()
        message = (
            f"At time {format_number(curve.times[at])}, the rebuilt patients' survival is {rebuilt[at]:.2f}, "
            f"but this curve's is {curve.survival[at]:.2f}."
        )
        table.warn("digitised", message, "Check the numbers at risk around that time.", row)
    drops, events = int((np.diff(curve.survival) < 0).sum()), group.observed.event_count
    if drops < _FEW_DROPS and events > 3 * drops:
        message = f"This curve drops only {plural(drops, 'time')} for {events:,} events, so their times are rough."
        table.warn("digitised", message, "If the figure has more steps, give a point for each.", row)
