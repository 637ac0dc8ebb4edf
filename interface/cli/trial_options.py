"""The flags that say how to read a trial's file, for every command that takes one. They fill in `TrialOptions`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from sojourn.analysis.errors import CallError

Time = Annotated[str | None, Option("--time", metavar="COLUMN", help="The column of times.")]
Event = Annotated[
    str | None, Option("--event", metavar="COLUMN[=VALUE]", help="The column in which 1, yes or VALUE is an event.")
]
Censored = Annotated[
    str | None, Option("--censored", metavar="COLUMN[=VALUE]", help="Or the one in which that means censored.")
]
Unit = Annotated[
    str | None, Option("--unit", metavar="UNIT", help="Of the file's times: days, weeks, months or years.")
]
By = Annotated[str | None, Option("--by", metavar="COLUMN", help="The column of groups, such as the trial's arms.")]
Where = Annotated[
    str | None, Option("--where", metavar="CONDITION", help="Keep only these rows: COLUMN=VALUE, or a formula.")
]
Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="The sheet to read, if a workbook has several.")]
AtRisk = Annotated[
    Path | None, Option("--at-risk", metavar="FILE", help="The numbers at risk, if the data are a digitised curve.")
]
Events = Annotated[
    list[str] | None,
    Option("--events", metavar="[GROUP=]N", help="A digitised curve's events, if known. Repeatable for groups."),
]


def parse_events(flags: list[str] | None) -> int | dict[str, int] | None:
    """The `--events` flags, as one number or as numbers by group."""
    counts: dict[str, int] = {}
    for flag in flags or ():
        group, _, count = (part.strip() for part in flag.rpartition("="))
        if not (count.isascii() and count.isdigit() and len(count) < 10):
            raise CallError(f"`--events {flag}` needs a whole number.", "Write `--events 120` or `--events drug=120`.")
        if group in counts or (counts and "" in (group, *counts)):
            raise CallError("`--events` gives a number twice.", "Give one in all, or one for each group.")
        counts[group] = int(count)
    return counts.get("", counts or None)


def parse_landmarks(at: str | None, needs: str, example: str) -> list[float] | None:
    """The times of `--at`."""
    try:
        return None if at is None else [float(time) for time in at.split(",")]
    except ValueError:
        raise CallError(f"`--at {at}` needs {needs}.", f"Write `--at {example}`.") from None
