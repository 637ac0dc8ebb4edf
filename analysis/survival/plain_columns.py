"""Fill in how to read a file of patients, as far as the names of its columns leave no doubt."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from sojourn.analysis.errors import CallError
from sojourn.analysis.survival.data_table import DataTable
from sojourn.analysis.survival.trial import UNITS, TrialOptions
from sojourn.grammar.wording import join_names, join_words

# Only names that say what a 1 means. `status` does not, and nor does `cens`, which in R's data sets marks an event.
_EVENTS = ("event", "died", "dead", "death")
_CENSORED = ("censored", "cnsr")
_GROUPS = ("arm", "treatment", "strategy")


def complete_options(path: Path, given: TrialOptions) -> TrialOptions:
    """The options, with those that the header settles. Raises `CallError` with the flags that are still needed."""
    if given.at_risk is not None:
        return replace(given, unit=given.unit or _unit_of(given.time))
    header = [name for name in DataTable(path, [], None, given.sheet).header if name]
    timed = [name for name in header if _unit_of(name) or name.lower() == "time"]
    time = given.time or (timed[0] if len(timed) == 1 else None)
    options = replace(given, time=time, unit=given.unit or _unit_of(time))
    if not given.event and not given.censored and (status := _only(header, (*_EVENTS, *_CENSORED))):
        options = replace(options, event=status) if status.lower() in _EVENTS else replace(options, censored=status)
    needed = {"time": options.time, "event": options.event or options.censored, "unit": options.unit}
    if missing := [flag for flag, value in needed.items() if not value]:
        raise _missing_flags(path, header, missing)
    # Whoever names the columns has said how to read them, and gets no groups that were not asked for.
    return options if given.time or given.by else replace(options, by=_only(header, _GROUPS))


def _unit_of(column: str | None) -> str | None:
    """The unit of `months` or `time_months`. Other words, as in `age_years`, may mean another time."""
    words = [word for word in (column or "").lower().replace("_", " ").split() if word not in ("time", "in")]
    return words[0] if len(words) == 1 and words[0] in UNITS else None


def _only(header: Sequence[str], names: Collection[str]) -> str | None:
    found = [name for name in header if name.lower() in names]
    return found[0] if len(found) == 1 else None


def _missing_flags(path: Path, header: Sequence[str], missing: Sequence[str]) -> CallError:
    flags = {
        "time": "`--time COLUMN`",
        "event": "`--event COLUMN` (or `--censored COLUMN`)",
        "unit": f"`--unit` with {join_words(UNITS, 'or')}",
    }
    return CallError(
        f"The columns of `{path.name}`, {join_names(header, most=12)}, do not say how to read it.",
        f"Add {join_words(flags[flag] for flag in missing)}. For a digitised curve, add `--at-risk FILE` and `--unit`.",
        f"Pass {join_names(missing)}. For a digitised curve, pass `at_risk` and `unit`.",
    )
