"""How much one plot can hold. This needs no matplotlib, so that a command can check before it does its work."""

from sojourn.grammar.diagnostics import ModelError, error

MAX_LINES = 28
_MAX_PANELS, _MAX_BARS, _MAX_PAIRED_PARAMS = 60, 800, 12
_SAVE_NUMBERS = "Save the numbers with `--output` instead."


def check_subgroups(count: int) -> None:
    """Refuse more subgroups than a plot has panels for."""
    _check(count, _MAX_PANELS, "subgroups", "Choose some with `--subgroup`.")


def check_lines(count: int, *, can_choose: bool = False) -> None:
    """Refuse more strategies than lines can be told apart. `can_choose` means that `--strategy` would help."""
    _check(count, MAX_LINES, "strategies", "Choose some with `--strategy`." if can_choose else _SAVE_NUMBERS)


def check_bars(count: int) -> None:
    """Refuse a tornado with too many bars, over all its panels."""
    _check(count, _MAX_BARS, "bars", "Choose fewer with `--top` or `--subgroup`.")


def check_target_lines(count: int) -> None:
    """Refuse a plot of a calibration's fit that would have too many panels."""
    _check(count, _MAX_PANELS, "target lines", _SAVE_NUMBERS)


def check_fitted_params(count: int, *, in_pairs: bool) -> None:
    """Refuse a plot of too many posteriors. A plot of their pairs holds fewer."""
    _check(count, _MAX_PAIRED_PARAMS if in_pairs else _MAX_PANELS, "params", _SAVE_NUMBERS)


def _check(count: int, limit: int, noun: str, hint: str) -> None:
    if count > limit:
        raise ModelError(error("limit", f"These {count:,} {noun} are too many for one plot.", hint=hint))
