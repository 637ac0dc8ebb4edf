"""A trial's patients by group, and what the user says about the file that holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sojourn.grammar.diagnostics import Diagnostic, Span
from sojourn.grammar.syntax import YEARS_IN
from sojourn.runtime.methods.survival.kaplan_meier import KaplanMeier, Observations

UNITS = {f"{unit}s": float(years) for unit, years in YEARS_IN.items()}  # the years in each


def parse_unit(word: str) -> str | None:
    """The one of `UNITS` that a word names, as `Day` and `DAYS` do."""
    plural = word.strip().lower().removesuffix("s") + "s"
    return plural if plural in UNITS else None


@dataclass(frozen=True, kw_only=True)
class TrialOptions:
    """How to read a file of patients, or a digitised curve. The fields are the flags of the same names."""

    unit: str | None = None
    time: str | None = None
    event: str | None = None  # `COLUMN` or `COLUMN=VALUE`
    censored: str | None = None  # likewise
    by: str | None = None
    where: str | None = None
    sheet: str | None = None
    at_risk: Path | None = None
    events: int | Mapping[str, int] | None = None  # of a digitised curve: in all, or by group


@dataclass(frozen=True)
class DataFile:
    """What identifies a file that was read."""

    path: Path
    size: int  # in bytes
    sha256: str


@dataclass(frozen=True)
class PatientGroup:
    """The patients of one arm or other group."""

    label: str | None  # None without `by`
    observed: Observations
    span: Span  # its first row

    @cached_property
    def kaplan_meier(self) -> KaplanMeier:
        """Its survival, with times in the trial's unit."""
        return KaplanMeier(self.observed)


@dataclass(frozen=True)
class Trial:
    """The patients of a file."""

    options: TrialOptions
    unit: str  # one of `UNITS`
    groups: Sequence[PatientGroup]  # sorted by label
    files: Sequence[DataFile]  # the data, then any numbers at risk
    rows_left_out: int  # by `where`
    warnings: Sequence[Diagnostic]

    @property
    def years_per_unit(self) -> float:
        """What turns its times into years."""
        return UNITS[self.unit]
