"""One side of a diff: a model's lines in a normal form, which can be mixed with the other side's."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

from sojourn.analysis.diff.canonical import Canonicaliser
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.distributions import JOINTS
from sojourn.compiler.data.table_files import find_data_files
from sojourn.compiler.data.tables import LoadedTable
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Span
from sojourn.runtime.arrays import Array

_ONE = s.Number(Fraction(1))


class SetFlag(s.Let):
    """`--set`, as a line. In Python, the two sides may have been loaded with different flags."""


@dataclass(frozen=True)
class ScenarioFlag(s.Statement):
    """`--scenario`, as a line."""

    scenarios: tuple[str, ...]


@dataclass(frozen=True)
class WtpFlag(s.Statement):
    """`--wtp`, as a line."""

    formula: s.Formula


@dataclass(frozen=True)
class ModelVersion:
    """A model and its normalised lines. Its data is what was loaded: the files may since have changed."""

    model: CheckedModel
    file: s.File
    new_strategy_names: Mapping[str, str] = field(default_factory=dict)  # of those that `file` has renamed

    @classmethod
    def from_model(cls, model: CheckedModel) -> ModelVersion:
        """Normalise a model's lines, and add one for each flag that it was loaded with."""
        request, file = model.request, model.declarations.file
        as_written = cls(model, file)
        lines = [normal for line in file.body for normal in as_written._normalise(line)]
        if calibrate := file.lines(s.Calibrate):
            lines.append(replace(calibrate[0], names=tuple(model.declarations.calibrated)))
        lines += [SetFlag(let.name, let.formula) for let in request.overrides]
        lines += [ScenarioFlag(request.scenarios)] if request.scenarios else []
        lines += [WtpFlag(request.wtp)] if request.wtp else []
        return cls(model, replace(file, body=tuple(lines)))

    @cached_property
    def canonicaliser(self) -> Canonicaliser:
        """Puts this version's formulas into canonical form."""
        return Canonicaliser(self.file)

    @cached_property
    def draws(self) -> dict[Span, Array]:
        """The rows of each param that is drawn from a file, by its line."""
        inputs = self.model.program.inputs
        rows = {inputs.inputs[joint.members[0]].span: joint.rows for joint in inputs.joints}
        lines = self.model.declarations.params
        return {line.span: drawn for line in lines if (drawn := rows.get(line.names[0].span)) is not None}

    def checksum_of_files(self, line: s.Param) -> str:
        """Of the bytes of the files that the line names. One that is missing adds nothing."""
        digest = hashlib.blake2b()
        for name in find_data_files(s.File(body=(line,))):
            with suppress(ModelError):
                digest.update(self.model.request.sources.read_data(name))
        return digest.hexdigest()

    def make_portable(self, line: s.Statement) -> s.Statement:
        """Reduce a line to what the base case needs, with its data in place, to run from another folder."""
        if isinstance(line, s.Table):
            return _write_in_place(line, self.model.lookups.loaded[line.name.name])
        if not isinstance(line, s.Param):
            return line
        call = line.distribution
        if call and line.span in self.draws and not line.values:
            files, resolve = find_data_files(s.File(body=(line,))), self.model.request.sources.resolve
            paths = {id(name): s.Text(str(resolve(name).absolute())) for name in files}
            arguments = tuple(paths.get(id(argument), argument) for argument in call.arguments)
            return replace(line, distribution=replace(call, arguments=arguments))
        has_values = line.values or all("." in name.name for name in line.names)
        # `--set` rescales a Dirichlet's other members, so that one bears on the base case.
        if has_values and not (call and call.function.name == "dirichlet"):
            return replace(line, distribution=None, range=())
        return line

    def _normalise(self, line: s.Statement) -> Iterator[s.Statement]:
        """Each param on a line of its own, and nothing for a line that only states the default."""
        canonical = self.canonicaliser.formula
        match line:
            case s.Version() | s.Calibrate() | s.ParamsFrom():
                pass
            case s.Cohort(size) if canonical(size) == canonical(_ONE):
                pass
            case s.Cycle(length, unit) if canonical(length, s.YEARS_IN[unit]) == canonical(_ONE):
                pass
            case s.Param(names, values, call) if not (call and call.function.name in JOINTS):
                for index, name in enumerate(names):
                    yield replace(line, names=(name,), values=values[index : index + 1])
            case s.Param(names, ()) if line.span in self.draws and not any("." in name.name for name in names):
                means = [math.fsum(column) / len(column) for column in self.draws[line.span].T.tolist()]
                yield replace(line, values=tuple(s.Number(Fraction(mean), f"{mean:.6g}") for mean in means))
            case _:
                yield _fill_probabilities(line)


def _write_in_place(line: s.Table, loaded: LoadedTable) -> s.Table:
    """The line of a table that has been read, with its rows under it and nothing left to pick or divide."""
    table = loaded.table
    header = [key.column.name if line.key else "key" for key in table.key_columns]
    columns = [
        [_write_key(*pair) for pair in zip(key.texts, key.starts.tolist(), strict=True)] if not key.named else key.texts
        for key in table.key_columns
    ]
    columns += [["-" if math.isnan(cell) else repr(cell) for cell in c.cells.tolist()] for c in table.columns]
    texts = [(*header, *(column.name for column in table.columns)), *zip(*columns, strict=True)]
    cells = [list(map(s.Cell, row)) for row in texts]
    for place, column in enumerate(table.columns, len(header)):
        for row, formula in loaded.formulas.get(column, {}).items():
            cells[row + 1][place] = s.Cell(formula.span.text, formula)
    rows = tuple(map(tuple, cells))
    key = tuple(map(s.Text, header)) if line.key or line.where else ()
    return replace(line, file=None, sheet=None, cells=None, columns=(), key=key, where=None, per=None, rows=rows)


def _write_key(text: str, start: float) -> str:
    """A numeric key as a model may write it, which is without a decimal comma."""
    return repr(start) if "," in text else text


def _fill_probabilities(line: s.Statement) -> s.Statement:
    """An only branch may leave out its probability, which is then 1."""
    if isinstance(line, s.Branch) and not line.option and line.chance is None:
        line = replace(line, chance=replace(_ONE, span=line.span))
    return replace(line, body=tuple(map(_fill_probabilities, line.body))) if line.body else line
