"""The one provider of a model's files: its text, the files that it uses, its tables and its saved draws."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Diagnostic, ModelError, Source, Span, error
from sojourn.grammar.files import MAX_DATA_BYTES, MAX_SOURCE_BYTES, decode, identify_file, read_bytes, size_limit_error


@dataclass(frozen=True)
class SourceProvider:
    """Finds and reads the files that a model names, within the size limits and `--confine`.

    With `SourceProvider(buffers={Path("life.csv"): "age,q\\n0+,0.1\\n"})`, that table never touches the disk.
    """

    folder: Path = Path()  # of the model's main file
    confine: bool = False  # refuse files from outside `folder`: a model from someone else could name any file
    buffers: Mapping[Path, str] = field(default_factory=dict, hash=False)  # texts that stand in for files
    _used: dict[Span, Source] = field(default_factory=dict, init=False, compare=False, repr=False)  # by `use` line

    def resolve(self, name: s.Text) -> Path:
        """The path that a text in quotes stands for. It starts from the folder of the file that holds the text."""
        holder = name.span.source
        folder = _find_folder(Path(holder.name)) if holder.included else self.folder
        return folder / name.value.replace("\\", "/")

    def read_main(self, path: Path, name: str) -> Source:
        """Read the model that the user asked for. Messages call it `name`."""
        return decode(name, self.read_bytes(path, MAX_SOURCE_BYTES))

    def read_included(self, name: s.Text) -> Source:
        """Read the file that a `use` line names, once: a loaded model keeps its text, whatever is saved later."""
        if name.span not in self._used:
            content, path = self._read_named(name, MAX_SOURCE_BYTES), _shorten(self.resolve(name))
            source = replace(decode(str(path), content), used_at=name.span, relative_name=self._relative_name(path))
            self._used.setdefault(name.span, source)
        return self._used[name.span]

    def _relative_name(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self.folder)).as_posix()
        except ValueError:  # it lies on another drive
            return path.as_posix()

    def read_data(self, name: s.Text) -> bytes:
        """Read the table or the saved draws that a line of the model names."""
        return self._read_named(name, MAX_DATA_BYTES)

    def read_bytes(self, path: Path, limit: int = MAX_DATA_BYTES, named_at: Span = NOWHERE) -> bytes:
        """A file's content, from its buffer or else from the disk. Only for paths that need no confinement."""
        for buffered, text in tuple(self.buffers.items()):  # a copy, as an editor may open a file meanwhile
            if identify_file(buffered) == identify_file(path):
                content = text.encode(errors="replace")
                if len(content) > limit:
                    raise size_limit_error(str(path), limit, named_at)
                return content
        return read_bytes(path, limit, named_at)

    def is_outside(self, name: s.Text) -> bool:
        """Whether a named file lies outside the model's folder, once `..` and links are followed."""
        path = self.resolve(name)
        if path.drive.startswith("\\\\") and path.drive != self.folder.absolute().drive:
            return True  # to follow a network path, Windows would sign in to its server
        try:
            return not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(self.folder))
        except (OSError, ValueError):
            return True

    def describe_outside(self, name: s.Text) -> str:
        """The start of a message about a file for which `is_outside` holds."""
        if _normalize(self.resolve(name)).is_relative_to(_normalize(self.folder)):
            return f"`{name.value}` leads out of the model's folder through a link"
        return f"`{name.value}` lies outside the model's folder"

    def find_refusal(self, name: s.Text) -> Diagnostic | None:
        """The error with which `--confine` refuses a named file, if it does."""
        if not (self.confine and self.is_outside(name)):
            return None
        hint = "If the model should read it, copy it into the model's folder, or leave out `--confine`."
        return error("outside-file", f"{self.describe_outside(name)}, and `--confine` refuses it.", name.span, hint)

    def _read_named(self, name: s.Text, limit: int) -> bytes:
        if refusal := self.find_refusal(name):
            raise ModelError(refusal)
        return self.read_bytes(self.resolve(name), limit, name.span)


def _find_folder(file: Path) -> Path:
    """The folder of a used file. For a link it is the target's, so that it does not matter which path came first."""
    return Path(os.path.realpath(file)).parent if file.is_symlink() else file.parent


def _shorten(path: Path) -> Path:
    """The path without `..`, unless a link on the way makes that another file."""
    short = Path(os.path.normpath(path))
    return short if os.path.realpath(short) == os.path.realpath(path) else path


def _normalize(path: Path) -> Path:
    """Absolute and without `..`, but with no link followed."""
    return Path(os.path.normpath(path.absolute()))
