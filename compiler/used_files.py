"""Follow a model's `use` lines, and parse each of its files once. A sheet of params counts as a used file."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from pathlib import Path

from sojourn.compiler.data.param_sheets import read_params
from sojourn.compiler.request import Request
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Source, error
from sojourn.grammar.files import TREEAGE_SUFFIXES, identify_file
from sojourn.grammar.parser import parse

MAX_USE_DEPTH = 100
_DATA_HINT = 'Read data with a line such as `table prices from "{}"`.'
_OTHER_KINDS_OF_FILE = {
    **dict.fromkeys(TREEAGE_SUFFIXES, "Turn it into one with `sojourn import`, and use that."),
    **dict.fromkeys((".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods"), _DATA_HINT),
}


@dataclass
class ModelFiles:
    """The files of a model's text, each as it is written."""

    trees: dict[Source, s.File] = field(default_factory=dict)  # each file after those that it uses: the main one last
    reached: dict[Source, set[Source]] = field(default_factory=dict)  # what each uses, directly or through others
    used: list[s.UsedFile] = field(default_factory=list)  # in the order of reading
    paths: list[Path] = field(default_factory=list)  # all that a `use` line names, missing or not
    faults: list[Diagnostic] = field(default_factory=list)  # why a file could not be used

    def uses(self, outer: s.Node, inner: s.Node) -> bool:
        """Whether the file of `outer` uses that of `inner`, directly or through others."""
        return inner.span.source in self.reached.get(outer.span.source, ())


def read_model_files(request: Request, diagnostics: Diagnostics) -> ModelFiles:
    """Parse the main file and all that it uses. Syntax errors go to `diagnostics`, and the rest to `faults`."""
    reader = _Reader(request, diagnostics)
    reader.read(request.source, identify_file(request.file) if request.file else None)
    return reader.files


class _Reader:
    def __init__(self, request: Request, diagnostics: Diagnostics) -> None:
        self.files = ModelFiles()
        self._sources, self._diagnostics = request.sources, diagnostics
        self._known: dict[Hashable, Source] = {}
        self._open: list[Source] = []  # the files that are being read, from the main one inwards

    def read(self, source: Source, identity: Hashable) -> None:
        tree = parse(source, self._diagnostics)
        self._known[identity] = source
        reached = self.files.reached[source] = set()
        self._open.append(source)
        for use in tree.lines(s.Use):
            try:
                used = self._follow(use.file)
                reached |= {used, *self.files.reached[used]}
            except ModelError as fault:
                self.files.faults += [d if d.line else replace(d, span=use.file.span) for d in fault.diagnostics]
        for line in tree.lines(s.ParamsFrom):
            try:
                sheet = read_params(line, self._sources, self._diagnostics)
                self.files.trees[sheet.span.source] = sheet
                self.files.reached[sheet.span.source] = set(reached) if line.override else set()
                reached.add(sheet.span.source)
            except ModelError as fault:
                self.files.faults += [d if d.line else replace(d, span=line.file.span) for d in fault.diagnostics]
        self._open.pop()
        self.files.trees[source] = tree

    def _follow(self, name: s.Text) -> Source:
        """The file that a `use` line names, which is read unless it has been."""
        if refusal := self._sources.find_refusal(name):
            raise ModelError(refusal)
        path = self._sources.resolve(name)
        self.files.paths.append(path)
        identity = identify_file(path)
        if known := self._known.get(identity):
            if known in self._open:
                raise ModelError(_circle_error(self._open[self._open.index(known) :], name))
            return known
        if hint := _OTHER_KINDS_OF_FILE.get(path.suffix.lower()):
            message = f"`use` takes a Sojourn model's text, and `{name.value}` is none."
            raise ModelError(error("file", message, name.span, hint.format(name.value)))
        if len(self._open) > MAX_USE_DEPTH:
            message = f"Files use each other deeper than the limit of {MAX_USE_DEPTH}."
            raise ModelError(error("limit", message, name.span, "Let the main file use them all."))
        source = self._sources.read_included(name)
        self.files.used.append(s.UsedFile(name, source))
        depth = len(self._open)
        try:
            self.read(source, identity)
        finally:
            del self._open[depth:]
        return source


def _circle_error(circle: list[Source], name: s.Text) -> Diagnostic:
    if len(circle) == 1:
        return error("circular", "This file uses itself.", name.span, "Remove this line.")
    chain = " → ".join(f"`{source.short_name}`" for source in (*circle, circle[0]))
    hint = "Remove this line. All files share their names, so a file need not use the one that uses it."
    return error("circular", f"These files use each other in a circle: {chain}.", name.span, hint)
