"""Write files atomically, so that each is whole or absent.

The content goes to a hidden temporary file, which then replaces the target. If the results of a long run cannot be
saved where they were asked for, the temporary file is kept under a visible name, which messages call a draft.
"""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path

from sojourn.analysis.errors import CallError
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.grammar.wording import join_names

PathLike = str | os.PathLike[str]


class _UnwritableError(CallError):
    """The location cannot be written, whatever the content."""


def check_suffix(path: PathLike, formats: Collection[str]) -> str:
    """The file's format, by its suffix. Raises `CallError` unless it is one of `formats`."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        endings = join_names((f".{name}" for name in formats), "or")
        raise CallError(f"Sojourn cannot tell how to write `{path}`.", f"End its name with {endings}.")
    return suffix


def check_writable(path: PathLike, sources: Iterable[Path] = ()) -> Path:
    """Resolve the path. Raises `CallError` if writing is bound to fail, or would overwrite one of the `sources`."""
    _check_not_a_source(path, sources)
    try:
        target = Path(path).resolve()
        if not target.parent.is_dir():
            raise _UnwritableError(f"`{path}` cannot be written: its folder does not exist.", "Make the folder first.")
        if target.exists() and not target.is_file():
            raise _UnwritableError(f"`{path}` cannot be written: it is not a plain file.", "Choose another name.")
        if not all(os.access(place, os.W_OK) for place in (target, target.parent) if place.exists()):
            raise _UnwritableError(f"`{path}` cannot be written: you have no permission.", "Choose another place.")
        if target.exists():
            _check_not_open(path, target)
        probe = _temporary_path(target.parent)  # on Windows, only a trial tells whether a folder can be written
        probe.touch(exist_ok=False)
        probe.unlink()
    except (OSError, RuntimeError) as problem:
        raise _unwritable_error(path, problem) from problem
    return target


def _check_not_a_source(path: PathLike, sources: Iterable[Path]) -> None:
    for source in sources:
        with suppress(OSError):
            if source.samefile(path):
                raise CallError(f"The model reads `{path}`, so it is not overwritten.", "Choose another name.")


def _check_not_open(path: PathLike, target: Path) -> None:
    """Refuse a file that Excel has open. Windows locks it; on a Mac or a shared drive, only the `~$` file tells."""
    message = f"`{path}` cannot be written: it is open in another program, such as Excel."
    try:
        target.open("r+b").close()
    except PermissionError:
        raise _UnwritableError(message, "Close it, or choose another name.") from None
    owner = target.with_name(f"~${target.name}")
    if os.name != "nt" and os.path.lexists(owner):
        raise _UnwritableError(message, f"Close it, or choose another name. If it is not open, delete `{owner.name}`.")


def write_file(path: PathLike, content: bytes | Iterable[bytes], sources: Iterable[Path] = ()) -> None:
    """Write a file that is quick to make again. If that fails, nothing is left behind."""
    target = check_writable(path, sources)
    try:
        draft = _write_draft(target.parent, [content] if isinstance(content, bytes) else content)
        try:
            _replace_target(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as problem:
        raise _unwritable_error(path, problem) from problem


def save_result(path: PathLike, content: Callable[[], Iterable[bytes]], sources: Iterable[Path] = ()) -> None:
    """Write the results of a long run. If that fails, the error says where a complete draft is kept."""
    _check_not_a_source(path, sources)
    draft = None
    try:
        target = check_writable(path)
        draft = _write_draft(target.parent, content())
        _replace_target(draft, target)
    except _UnwritableError as fault:
        raise _keep_draft(fault, Path(path), draft, content) from fault
    except OSError as problem:
        raise _keep_draft(_unwritable_error(path, problem), Path(path), draft, content) from problem


def _keep_draft(fault: CallError, path: Path, draft: Path | None, content: Callable[[], Iterable[bytes]]) -> CallError:
    """Keep a draft beside the file, or else among the system's temporary files, and add its path to the error."""
    for folder in (path.parent, Path(tempfile.gettempdir())):
        with suppress(OSError):
            draft = draft or _write_draft(folder, content())
    if draft is None:
        return CallError(f"{fault.message} No draft could be kept either.", fault.hint)
    with suppress(OSError):  # it then keeps its hidden name
        draft = draft.rename(draft.with_name(f"{path.stem[:100]}.draft-{secrets.token_hex(3)}{path.suffix}"))
    return CallError(f"{fault.message} Its content is kept in `{draft}`.", fault.hint)


def _temporary_path(folder: Path) -> Path:
    return folder / f".sojourn-{secrets.token_hex(6)}.tmp"


def _write_draft(folder: Path, content: Iterable[bytes]) -> Path:
    """Write a hidden temporary file. One that is cut short is removed, since it could pass for the whole."""
    draft = _temporary_path(folder)
    file = draft.open("xb")
    try:
        with file:
            file.writelines(content)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    return draft


def _replace_target(draft: Path, target: Path) -> None:
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)


def _unwritable_error(path: PathLike, problem: Exception) -> CallError:
    reason = getattr(problem, "strerror", None) or problem
    is_full = getattr(problem, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    hint = f"{'Make room on the disk' if is_full else 'Close it if it is open'}, or choose another place."
    return _UnwritableError(f"`{path}` cannot be written: {reason}.", hint)


def to_diagnostics(problem: Exception) -> tuple[Diagnostic, ...]:
    """The diagnostics to show for an exception, in place of a traceback."""
    if isinstance(problem, ModelError):
        return problem.diagnostics
    if isinstance(problem, MemoryError):
        hint = "Shorten the horizon, limit the tunnels, or ask for one strategy at a time."
        return (error("limit", "This needs more memory than there is.", hint=hint),)
    message = f"This is a fault in Sojourn, not in your model: {type(problem).__name__}: {problem}"
    return (error("internal", message, hint="Please report it with the model. SOJOURN_DEBUG=1 shows the details."),)
