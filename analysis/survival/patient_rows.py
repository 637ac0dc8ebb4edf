"""Read a file with a row for each patient: a time, whether it ended in the event, and perhaps a group."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from sojourn.analysis.survival.data_table import UNIT_HINT, DataTable, is_blank, plain_value
from sojourn.analysis.survival.trial import UNITS, PatientGroup, Trial, TrialOptions, parse_unit
from sojourn.grammar.wording import join_names, shorten
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.methods.survival.kaplan_meier import Observations

_ANSWERS: dict[str | float, bool] = {
    **dict.fromkeys((1.0, "yes", "y", "true"), True),
    **dict.fromkeys((0.0, "no", "n", "false"), False),
}
_CENSORING = re.compile(r"cnsr|cens|alive", re.I)
_EVENT = re.compile(r"event|died|dead|death", re.I)
_ENDPOINT = "PARAMCD"  # in ADaM's files, which hold every endpoint's rows
_UNIT_COLUMNS = ("AVALU", "UNIT", "UNITS")
_MAX_YEARS = 120


def read_patient_rows(path: Path, options: TrialOptions, unit: str) -> Trial:
    """Read the patients. Every faulty cell is an error, since leaving a patient out would bias the curve."""
    time, flag = options.time or "", "--event" if options.event else "--censored"
    status, equals, value = (part.strip() for part in (options.event or options.censored or "").partition("="))
    table = DataTable(path, [time, status, *filter(None, [options.by])], options.where, options.sheet)
    times = table.times(time)
    is_marked = _match_value(table, status, value, flag) if equals else _read_answers(table, status, flag)
    had_event = is_marked if options.event else ~is_marked
    _check_times(table, time, times, had_event)
    rows = table.group_rows(options.by)
    table.raise_errors()
    table.check_unit(time, unit)
    _warn_of_unit_column(table, unit)
    _warn_of_longest_time(table, time, times, unit)
    _warn_of_endpoints(table, options.by)
    if not equals:
        _warn_of_reversal(table, status, flag)
    groups = [
        PatientGroup(label, Observations.count(times[members], had_event[members]), table.span(members[0]))
        for label, members in rows.items()
    ]
    return Trial(options, unit, groups, [table.file], table.rows_left_out, table.warnings)


def _check_times(table: DataTable, column: str, times: Array, had_event: Mask) -> None:
    texts = table.texts(column)
    hint = "A time counts from the patient's entry. Mend it, or remove the row."
    table.refuse(times < 0, lambda row: f"The time `{texts[row]}` in the column `{column}` is negative.", hint)
    hint = "Give it a time above 0, such as half a day if it came on the day of entry, or remove the row."
    table.refuse((times == 0) & had_event, lambda _: "This event is at time 0, when every curve has all alive.", hint)


def _read_codes(table: DataTable, column: str) -> tuple[list[str], dict[str, str | float]]:
    """The column's cells, and the plain value of each that is not blank."""
    texts = table.texts(column)
    codes = {text: plain_value(text) for text in dict.fromkeys(texts) if not is_blank(text)}
    blank = np.array([text not in codes for text in texts])
    message = f"The column `{column}` does not say whether this patient had the event."
    table.refuse(blank, lambda _: message, "Fill it in, or remove the row.")
    return texts, codes


def _read_answers(table: DataTable, column: str, flag: str) -> Mask:
    """A column of 1 and 0, or of yes and no. R's 1 and 2 are refused: other programs read them the other way."""
    texts, codes = _read_codes(table, column)
    if odd := [text for text, code in codes.items() if code not in _ANSWERS]:
        meaning = "an event" if flag == "--event" else "censored"
        message = f"The column `{column}` holds {_list(sorted(codes))}, where 1 and 0, or yes and no, are expected."
        hint = f"Say which value means {meaning}, as in `{flag} {column}=VALUE`, or mend the cell."
        if flag == "--censored" and 0 in codes.values():
            hint = f"If 0 is an event and every other code is censored, as in ADaM, write `--event {column}=0`. {hint}"
        raise table.fail(message, hint, texts.index(odd[0]))
    marked = {text for text, code in codes.items() if _ANSWERS[code]}
    return np.array([text in marked for text in texts])


def _match_value(table: DataTable, column: str, value: str, flag: str) -> Mask:
    texts, codes = _read_codes(table, column)
    wanted = plain_value(value)
    marked = {text for text, code in codes.items() if code == wanted}
    if not marked:
        raise table.fail(f"No row has `{value}` in the column `{column}`.", f"It holds {_list(sorted(codes))}.")
    others = {code: text for text, code in codes.items() if code != wanted}
    if len(others) > 1:
        counts, meaning = Counter(texts), "censored" if flag == "--event" else "events"
        message = f"In the column `{column}`, {_list(sorted(others.values()))} all count as {meaning}."
        rarest = min(others.values(), key=counts.__getitem__)
        hint = f"If one of them means the same as `{value}`, write those two alike."
        table.warn("survival-data", message, hint, texts.index(rarest))
    return np.array([text in marked for text in texts])


def _warn_of_reversal(table: DataTable, column: str, flag: str) -> None:
    says_censored, says_event = bool(_CENSORING.search(column)), bool(_EVENT.search(column))
    if says_censored != says_event and says_censored == (flag == "--event"):
        meaning, other = ("an event", "--censored") if says_censored else ("censored", "--event")
        message = f"A 1 or a yes in the column `{column}` is read as {meaning}, though its name says otherwise."
        table.warn("survival-data", message, f"Write `{other} {column}`, or `{flag} {column}=1` if this is meant.")


def _warn_of_unit_column(table: DataTable, unit: str) -> None:
    for column in (name for name in table.header if name.upper() in _UNIT_COLUMNS):
        texts = table.texts(column)
        if others := [text for text in dict.fromkeys(texts) if parse_unit(text) not in (unit, None)]:
            message = f"The times are read as {unit}, but the column `{column}` says `{others[0]}`."
            table.warn("units", message, UNIT_HINT, texts.index(others[0]))


def _warn_of_longest_time(table: DataTable, column: str, times: Array, unit: str) -> None:
    """A time that no trial can have, or a code for a missing one."""
    row, longest = int(times.argmax()), float(times.max())
    text, next_longest = table.texts(column)[row], times[times < longest].max(initial=0)
    if re.fullmatch("99+", f"{longest:g}") and longest > 3 * next_longest > 0:
        message = f"The time `{text}` is far beyond all others, and may be a code for a missing one."
        table.warn("survival-data", message, "If so, give the patient's last known time, or remove the row.", row)
    elif (years := longest * UNITS[unit]) > _MAX_YEARS:
        table.warn("units", f"In {unit}, the time `{text}` is {years:,.0f} years.", UNIT_HINT, row)


def _warn_of_endpoints(table: DataTable, by: str | None) -> None:
    for column in (name for name in table.header if name.upper() == _ENDPOINT and name != by):
        if len(endpoints := list(dict.fromkeys(table.texts(column)))) > 1:
            message = f"The rows of {_list(endpoints)} in the column `{column}` are all taken for one endpoint."
            table.warn("survival-data", message, f"Keep one, as in `--where {column}={endpoints[0]}`.")


def _list(texts: list[str]) -> str:
    return join_names(shorten(text, 60) for text in texts)
