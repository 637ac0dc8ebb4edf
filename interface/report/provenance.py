"""Where the numbers came from: the command, the versions, the files, and an import's guesses."""

import platform
import re
from dataclasses import replace
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import numpy as np

from sojourn.analysis.porting.importer import ImportedModel, run_import
from sojourn.analysis.selection import list_names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import CheckReport, check_model
from sojourn.compiler.data.table_files import find_data_files
from sojourn.compiler.overrides import join_files
from sojourn.compiler.request import Request
from sojourn.compiler.treeage.reading.reader import read_document
from sojourn.compiler.used_files import read_model_files
from sojourn.grammar.diagnostics import Diagnostics, ModelError, error
from sojourn.grammar.files import TREEAGE_SUFFIXES, decode
from sojourn.models import shipped
from sojourn.report.analyses import ReportOptions
from sojourn.results.imported import describe_guesses, describe_losses, describe_omissions


class Provenance:
    """Reads the model's files again, for their hashes, and makes sure that they still give the loaded model."""

    def __init__(self, model: CheckedModel) -> None:
        self._model, request, file = model, model.request, model.request.file
        contents = {path: request.sources.read_bytes(path) for path in model.files}
        self.name = file.name if file else "model.sjn"
        self.hashes = {} if file else {self.name: sha256(request.source.text.encode()).hexdigest()}
        for path, content in contents.items():
            name, digest = self._relative_name(path), sha256(content).hexdigest()
            while self.hashes.setdefault(name, digest) != digest:  # files of one name, in folders that are not shown
                name += " (another)"
        self._imported: ImportedModel | None = None
        if file and file.suffix.lower() in TREEAGE_SUFFIXES:
            self._imported = run_import(read_document(str(file), contents[file]), request, check=self._check_if_new)
            text = self._imported.request.source.text
        else:
            text = decode(self.name, contents[file]).text if file else request.source.text
        used = (decode(source.name, contents[Path(source.name)]).text for source in model.texts[1:])
        if [text, *used] != [source.text for source in model.texts] or not _data_give_same_totals(model):
            message = "The model's files have changed since it was loaded."
            raise ModelError(error("changed", message, hint="Load it again, then make the report."))

    def _check_if_new(self, request: Request) -> CheckReport:
        """The text that was loaded needs no second check."""
        is_loaded = request.source.text == self._model.request.source.text
        return CheckReport(self._model.diagnostics, model=self._model) if is_loaded else check_model(request)

    def import_notes(self) -> dict[str, list[str]]:
        """What a TreeAge import guessed and what it lost, by heading. Empty for any other model."""
        if self._imported is None:
            return {}
        return {
            "What rests on a guess about TreeAge": describe_guesses(self._imported),
            "What was not carried over": describe_losses(self._imported) + describe_omissions(self._imported),
        }

    def command(self, options: ReportOptions) -> list[str]:
        """The words of the command that writes the same page."""
        request = self._model.request
        model = next((name for name, path in shipped().items() if path == request.file), self.name)
        flags = [("draws", str(options.draws)), ("seed", str(options.seed))]
        if options.people:
            flags.append(("people", str(options.people)))
        if options.invalid == "drop":
            flags.append(("invalid", "drop"))
        flags += [("scenario", name) for name in request.scenarios]
        flags += [("set", let.span.source.text) for let in request.overrides]
        flags += [("wtp", request.wtp.span.source.text)] if request.wtp else []
        flags += [(flag, name) for flag, name in (("x", options.x), ("y", options.y)) if name]
        for role in ("dead", "qaly", "cost"):
            names = getattr(options.roles, role)
            if names is not None:
                flags += [(role, name) for name in list_names(names) or ["none"]]
        model = f"./{model}" if model.startswith("-") else model
        return ["sojourn", "report", model, *(word for flag, value in flags for word in (f"--{flag}", value))]

    def _relative_name(self, path: Path) -> str:
        """A file's path from the model's folder, without the folders of this machine."""
        if used := next((source for source in self._model.texts[1:] if Path(source.name) == path), None):
            return used.short_name
        folder = self._model.request.sources.folder
        relative = path.relative_to(folder) if path.is_relative_to(folder) else path
        return f"…/{path.name}" if relative.is_absolute() else relative.as_posix()


def for_powershell(words: list[str]) -> str:
    """The command as every PowerShell reads it.

    Version 5.1 drops the plain quotation marks from a program's arguments, so a text in a formula gets curly ones.
    """
    quoted = []
    for word in words:
        word = re.sub(r'"([^"\\]*)"', r"“\1”", word)
        is_plain = re.fullmatch(r"[A-Za-z0-9_./=:+-]+", word)
        quoted.append(word if is_plain else "'" + re.sub("(['‘’‚‛])", r"\1\1", word) + "'")
    return " ".join(quoted)


def versions() -> dict[str, str]:
    """The versions on which the numbers depend."""
    return {
        "Sojourn": version("sojourn"),
        "Python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": version("scipy"),
    }


def _data_give_same_totals(model: CheckedModel) -> bool:
    """A loaded model keeps no copy of its data files, so it is solved with what they now hold."""
    if not find_data_files(model.declarations.file):
        return True
    diagnostics = Diagnostics()
    try:
        draft = join_files(read_model_files(model.request, diagnostics), diagnostics)  # with its sheets of params
    except ModelError:
        return False
    again = None if diagnostics.failed else check_model(replace(model.request, draft=draft)).model
    if again is None or model.cohort_base_case is None or again.cohort_base_case is None:
        return again is not None and model.cohort_base_case is again.cohort_base_case
    return np.array_equal(model.cohort_base_case.totals, again.cohort_base_case.totals)
