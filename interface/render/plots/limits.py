"""How much one plot can hold. It needs no matplotlib, so that a command can ask before its work."""

from __future__ import annotations

from sojourn.grammar.diagnostics import ModelError, error

MOST_LINES = 28
_MOST_PANELS, _MOST_BARS, _MOST_PAIRED = 60, 800, 12
_SAVE_NUMBERS = "Save the numbers with `--output` instead."


def check_subgroups(count: int) -> None:
    _check(count, _MOST_PANELS, "subgroups", "Choose some with `--subgroup`.")


def check_lines(count: int, *, can_choose: bool = False) -> None:
    _check(count, MOST_LINES, "strategies", "Choose some with `--strategy`." if can_choose else _SAVE_NUMBERS)


def check_bars(count: int) -> None:
    _check(count, _MOST_BARS, "bars", "Choose fewer with `--top` or `--subgroup`.")


def check_target_lines(count: int) -> None:
    _check(count, _MOST_PANELS, "target lines", _SAVE_NUMBERS)


def check_fitted_params(count: int, *, in_pairs: bool) -> None:
    _check(count, _MOST_PAIRED if in_pairs else _MOST_PANELS, "params", _SAVE_NUMBERS)


def _check(count: int, most: int, what: str, hint: str) -> None:
    if count > most:
        raise ModelError(error("limit", f"These {count:,} {what} are too many for one plot.", hint=hint))
