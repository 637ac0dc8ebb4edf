"""One side of a comparison: a model's lines with its data worked in, so that they can be mixed with the other's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from sojourn.analysis.diff.canonical import Canonicaliser
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.families import JOINTS
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.tables import Table

_ONE = s.Number(Fraction(1))


class SetFlag(s.Let):
    """`--set`. In Python, the two sides may have been loaded with different flags."""


@dataclass(frozen=True)
class ScenarioFlag(s.Statement):
    scenarios: tuple[str, ...]


@dataclass(frozen=True)
class WtpFlag(s.Statement):
    formula: s.Formula


@dataclass(frozen=True)
class ModelVersion:
    """`tables` and `draws` hold the data as it was when the model was loaded: the files may since have changed."""

    model: CheckedModel
    file: s.File

    @classmethod
    def from_model(cls, model: CheckedModel) -> ModelVersion:
        request, file = model.request, model.declarations.file
        plain = cls(model, file)
        lines = [own for line in file.body for own in plain._spelt_out(line)]
        if fitted := file.lines(s.Calibrate):
            lines.append(replace(fitted[0], names=tuple(model.declarations.fitted)))
        lines += [SetFlag(let.name, let.formula) for let in request.overrides]
        lines += [ScenarioFlag(request.scenarios)] if request.scenarios else []
        lines += [WtpFlag(request.wtp)] if request.wtp else []
        return cls(model, replace(file, body=tuple(lines)))

    @cached_property
    def meanings(self) -> Canonicaliser:
        return Canonicaliser(self.file)

    @property
    def tables(self) -> dict[str, Table]:
        return self.model.lookups.tables

    @cached_property
    def draws(self) -> dict[Span, Array]:
        """The rows of each param that is drawn from a file, by its line."""
        inputs = self.model.program.inputs
        rows = {inputs.inputs[joint.members[0]].span: joint.rows for joint in inputs.joints}
        lines = self.model.declarations.params
        return {line.span: own for line in lines if (own := rows.get(line.names[0].span)) is not None}

    def make_portable(self, line: s.Statement) -> s.Statement:
        """The line as the base case needs it, in a model that may lie in another folder."""
        if isinstance(line, s.Table):
            table = self.tables[line.name.name]
            cells = [["-" if math.isnan(cell) else repr(cell) for cell in c.cells.tolist()] for c in table.columns]
            texts = [("key", *(column.name for column in table.columns)), *zip(table.keys, *cells, strict=True)]
            rows = tuple(tuple(map(s.Cell, row)) for row in texts)
            return replace(line, file=None, sheet=None, per=None, rows=rows)
        if not isinstance(line, s.Param):
            return line
        call = line.distribution
        if call and line.span in self.draws and not line.values:
            name, *others = call.arguments
            assert isinstance(name, s.Text)
            path = s.Text(str(self.model.request.sources.resolve(name).absolute()))
            return replace(line, distribution=replace(call, arguments=(path, *others)))
        has_values = line.values or all("." in name.name for name in line.names)
        # `--set` rescales a Dirichlet's other members, so that one bears on the base case.
        if has_values and not (call and call.function.name == "dirichlet"):
            return replace(line, distribution=None, range=())
        return line

    def _spelt_out(self, line: s.Statement) -> Iterator[s.Statement]:
        """Each param on a line of its own, and nothing for a line that only states the default."""
        meaning = self.meanings.of
        match line:
            case s.Version() | s.Calibrate():
                pass
            case s.Cohort(size) if meaning(size) == meaning(_ONE):
                pass
            case s.Cycle(length, unit) if meaning(length, s.YEARS_IN[unit]) == meaning(_ONE):
                pass
            case s.Param(names, values, call) if not (call and call.function.name in JOINTS):
                for index, name in enumerate(names):
                    yield replace(line, names=(name,), values=values[index : index + 1])
            case s.Param(names, ()) if line.span in self.draws and not any("." in name.name for name in names):
                means = [math.fsum(column) / len(column) for column in self.draws[line.span].T.tolist()]
                yield replace(line, values=tuple(s.Number(Fraction(mean), f"{mean:.6g}") for mean in means))
            case _:
                yield _with_chances(line)


def _with_chances(line: s.Statement) -> s.Statement:
    """An only branch may leave out its probability, which is then 1."""
    if isinstance(line, s.Branch) and not line.option and line.chance is None:
        line = replace(line, chance=replace(_ONE, span=line.span))
    return replace(line, body=tuple(map(_with_chances, line.body))) if line.body else line
