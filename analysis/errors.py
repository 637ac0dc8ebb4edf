"""The error for a wrong call, as opposed to a fault in the model."""

import math
import numbers


class CallError(ValueError):
    """A wrong call, which is no fault of the model.

    Where the `hint` names a command's flags, `python_hint` says the same in keywords, and `str()` gives that.
    """

    def __init__(self, message: str, hint: str = "", python_hint: str = "") -> None:
        super().__init__(f"{message} {python_hint or hint}".strip())
        self.message, self.hint = message, hint


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """The argument `name` as an integer, unless it is no whole number within these limits."""
    if not (isinstance(value, numbers.Real) and least <= float(value) <= most and float(value).is_integer()):
        limits = f"from {least} up" if most == math.inf else f"from {least} to {most:,}"
        raise CallError(f"`{name}` cannot be {value!r}.", f"Give a whole number {limits}.")
    return int(value) if isinstance(value, numbers.Integral) else int(float(value))
