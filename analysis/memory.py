"""Refuse a run that the memory cannot hold. Memory is promised lazily, so such a run would otherwise die late."""

from sojourn.analysis.errors import CallError
from sojourn.runtime.parallel.memory import WORKING_BYTES, spare_bytes

_NEGLIGIBLE_BYTES = 20_000_000  # bytes that are not worth a look at the machine


def check_memory(count: int, what: str, bytes_each: int, other_way: str = "") -> None:
    """Refuse a run that keeps `count` of `what`, such as draws, if they do not fit. The hint says how many do."""
    needed = count * bytes_each
    if needed <= _NEGLIGIBLE_BYTES or needed + min(needed, WORKING_BYTES) <= (spare := spare_bytes()):
        return
    fitting = max(spare - WORKING_BYTES, spare // 2) // bytes_each
    about = int(f"{fitting}"[:2].ljust(len(f"{fitting}"), "0"))
    message = f"{count:,} {what} need {_shortage(needed + min(needed, WORKING_BYTES), spare)}"
    raise CallError(message, f"Ask for at most {about:,}{f', or {other_way}' if other_way else ''}.")


def check_memory_for(task: str, needed: int, hint: str, python_hint: str) -> None:
    """Refuse one step that needs more bytes at once than there are."""
    if needed > _NEGLIGIBLE_BYTES and needed > (spare := spare_bytes()):
        raise CallError(f"{task} needs {_shortage(needed, spare)}", hint, python_hint)


def _shortage(needed: int, spare: int) -> str:
    return f"{_gigabytes(needed)}, past the limit of this machine's memory, which leaves this run {_gigabytes(spare)}."


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:,.{0 if size >= 1e10 else 2}f} GB"
