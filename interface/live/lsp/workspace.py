"""The files around an open model: which are open in the editor, and which use which."""

import os
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path

from sojourn.grammar.diagnostics import ModelError
from sojourn.grammar.files import MAX_SOURCE_BYTES, decode, identify_file, read_bytes
from sojourn.grammar.layout import unquote
from sojourn.live.stamps import read_stamps

_MAX_FOLDERS = 2000  # that are searched, since an editor may be opened on a whole disk
_USE_LINE = re.compile(r'^\ufeff?[ \t]*use\s*("(?:[^"\\\n]|\\.)*"|["“”„][^"“”\n]*["“”])', re.MULTILINE)


@dataclass(frozen=True)
class Workspace:
    """The editor's folder and its open models, at one moment."""

    root: Path | None = None
    buffers: Mapping[Path, str] = field(default_factory=dict)  # each open model's text, saved or not
    uris: Mapping[Path, str] = field(default_factory=dict)  # as the editor spells them

    def find_open(self, path: Path) -> Path | None:
        """The path under which this file is open, if it is."""
        return next((other for other in self.buffers if identify_file(other) == identify_file(path)), None)

    def uri(self, path: Path) -> str:
        """What the editor calls this file."""
        return self.uris.get(self.find_open(path) or path) or path.absolute().as_uri()

    def find_users(self, path: Path) -> list[Path]:
        """The models that use this file, directly or through others, and that no other uses. Open ones come first."""
        paths: dict[Hashable, Path] = {}
        for candidate in self._list_models(path):
            paths.setdefault(identify_file(candidate), candidate)
        users: dict[Hashable, list[Hashable]] = {}
        for identity, model in paths.items():
            for name in self._list_uses(model):
                users.setdefault(identify_file(model.parent / name), []).append(identity)
        found: set[Hashable] = set()
        waiting = [identify_file(path)]
        while waiting:
            new = set(users.get(waiting.pop(), ())) - found
            found |= new
            waiting += new
        return [model for identity, model in paths.items() if identity in found and identity not in users]

    def _list_models(self, near: Path) -> Iterator[Path]:
        yield from self.buffers
        for folder in (near.parent, near.parent.parent):
            yield from sorted(folder.glob("*.sjn"))
        for parent, folders, files in islice(os.walk(self.root) if self.root else (), _MAX_FOLDERS):
            folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "node_modules")
            yield from (Path(parent, name) for name in sorted(files) if name.endswith(".sjn"))

    def _list_uses(self, model: Path) -> tuple[str, ...]:
        if model in self.buffers:
            return list_used_names(self.buffers[model])
        return _read_used_names(model, read_stamps([model])[model]) if model.is_file() else ()


def list_used_names(text: str) -> tuple[str, ...]:
    """The paths that a text's `use` lines name. It is not parsed, as every model of a workspace is asked."""
    return tuple(unquote(name).replace("\\", "/") for name in _USE_LINE.findall(text))


@lru_cache(maxsize=4096)
def _read_used_names(path: Path, _stamp: object) -> tuple[str, ...]:
    try:
        return list_used_names(decode(str(path), read_bytes(path, MAX_SOURCE_BYTES)).text)
    except ModelError:
        return ()
