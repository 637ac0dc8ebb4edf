"""Which of a model's names stand for sums of money, and a copy of the model in which they can all be scaled."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from sojourn.analysis.audit.variants import recompile, rewrite
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.families import write_out
from sojourn.compiler.lints.words import is_price
from sojourn.grammar import syntax as s
from sojourn.grammar.recursion import reachable

_SCALE = s.Name("the scale of the costs")  # no text can declare it
_MAX_MULTIPLIER = 2  # a value up to this is taken for a switch or a multiplier, whatever its name


def _names_in(formulas: Iterable[s.Formula]) -> set[str]:
    return {name.name for name in s.find_names(formulas)}


def _addends(formula: s.Formula) -> Iterator[str]:
    """The names that must be in the formula's own unit."""
    stack = [formula]
    while stack:
        match part := stack.pop():
            case s.Name():
                yield part.name
            case s.Brackets():
                stack.append(part.inner)
            case s.Operation() if set(part.operators) <= {"+", "-"}:
                stack += part.operands
            case s.Call(function=s.Name("if" | "choose")):
                stack += part.arguments[1:]
            case s.Call(function=s.Name("discount" | "cumulative")):
                stack += part.arguments[:1]
            case s.Reduction(function=s.Name("sum")):
                stack += [part.item] if part.index not in part.item.walk() else []


class Prices:
    """A price is a param, let or column that is added into a cost as it stands, or is named like a cost."""

    def __init__(self, model: CheckedModel, costs: list[str]) -> None:
        self._model = model
        self._file = write_out(model.declarations)  # so that a price that is a factor is a let, which can be scaled
        self._lines = lines = [*self._file.walk(), *model.request.overrides]
        self._lets: dict[str, list[s.Let]] = {}
        self._reads: dict[str, set[str]] = {}
        for line in lines:
            if isinstance(line, s.Let):
                self._lets.setdefault(line.name.name, []).append(line)
            if isinstance(line, s.Let | s.Set | s.Track | s.Trait | s.Param):
                for name in line.names if isinstance(line, s.Param) else (line.name,):
                    formulas = line.values if isinstance(line, s.Param) and line.values else line.formulas()
                    self._reads.setdefault(name.name, set()).update(_names_in(formulas))
        for column, cells in model.lookups.cells.formulas.items():
            for reader in (column.table, f"{column.table}.{column.name}"):
                self._reads.setdefault(reader, set()).update(_names_in(cells.values()))
        amounts = [line.amount for line in lines if isinstance(line, s.Pay) and line.payoff.name in costs]
        self._in_costs = reachable(_names_in(amounts), lambda name: self._reads.get(name, ()))
        added = {name: {a for let in lets for a in _addends(let.formula)} for name, lets in self._lets.items()}
        defined = {*self._lets, *(name for name in model.program.inputs.params if "." not in name)}
        addends = {name for amount in amounts for name in _addends(amount)}
        self.names = reachable(addends, lambda name: added.get(name, ())) & defined
        self.names |= {name for name in defined if self._is_named_like_price(name) and not self._is_small(name)}
        parts = (part for line in lines for formula in line.formulas() for part in formula.walk())
        columns = {part.table.name for part in parts if isinstance(part, s.Lookup)}
        self._columns = {name for name in columns if self._is_named_like_price(name, name.rpartition(".")[2])}
        self.names |= self._columns

    def _is_named_like_price(self, name: str, word: str = "") -> bool:
        return is_price(word or name, in_costs=name in self._in_costs)

    def _is_small(self, name: str) -> bool:
        """Whether every value of the name is too small for a price."""
        inputs = self._model.program.inputs
        values = [float(inputs.base.inputs[index][0]) for index in inputs.params.get(name, ())]
        formulas = [let.formula for let in self._lets.get(name, ())]
        values += [float(formula.value) if isinstance(formula, s.Number) else float("inf") for formula in formulas]
        return max(map(abs, values)) <= _MAX_MULTIPLIER

    @cached_property
    def _dependants(self) -> set[str]:
        """The names that scale when the prices do, and the arguments, which may."""
        readers: dict[str, set[str]] = {}
        for name, reads in self._reads.items():
            for read in reads:
                readers.setdefault(read, set()).add(name)
        arguments = {p.name for line in self._lines if isinstance(line, s.Subtree) for p in line.parameters}
        return reachable(self.names | arguments, lambda name: readers.get(name, ()))

    def _scale_node(self, node: s.Node) -> s.Node:
        def times(formula: s.Formula) -> s.Formula:
            fixed = _names_in([formula]).isdisjoint(self._dependants)
            return s.Operation(("*",), (formula, _SCALE), span=formula.span) if fixed else formula

        match node:
            case s.Lookup() if node.table.name in self._columns:
                return s.Operation(("*",), (node, _SCALE), span=node.span)
            case s.Table() if any(node.formulas()):
                return self._unscale_cells(node)
            case s.Let() if node.name.name in self.names and not node.parameters:
                return replace(node, formula=times(node.formula))
            case s.Call(s.Name("min" | "max"), arguments) if any(self.names & set(_addends(a)) for a in arguments):
                return replace(node, arguments=tuple(map(times, arguments)))  # a cap on a price is a price
        return node

    def _unscale_cells(self, table: s.Table) -> s.Table:
        """A column of prices is scaled where it is read, so a cell that follows a price must not scale again."""
        name, first = table.name.name, self._model.lookups.tables[table.name.name].columns[0].name

        def unscale(header: s.Cell, cell: s.Cell) -> s.Cell:
            if cell.formula is None:
                return cell
            formula = rewrite(cell.formula, self._scale_node)
            is_scaled = f"{name}.{header.text}" in self._columns or (name in self._columns and header.text == first)
            if is_scaled and not _names_in([cell.formula]).isdisjoint(self._dependants):
                formula = s.Operation(("/",), (formula, _SCALE), span=formula.span)
            return replace(cell, formula=formula)

        return replace(table, rows=tuple(tuple(map(unscale, table.rows[0], row)) for row in table.rows))

    @cached_property
    def scalable(self) -> CheckedModel:
        """The model with one more param, which multiplies every price that is not itself a param."""
        file = rewrite(self._file, self._scale_node)
        file = replace(file, body=(*file.body, s.Param((_SCALE,), (s.Number(Fraction(1)),))))
        overrides = tuple(rewrite(let, self._scale_node) for let in self._model.request.overrides)
        return recompile(self._model, file, overrides=overrides)

    def scaled_inputs(self, scale: float) -> dict[int, float]:
        """The inputs of `scalable` to move, to scale every price. A price that is derived from others follows them."""
        inputs = self.scalable.program.inputs
        params = [name for name in self.names - self._columns if name in inputs.params]
        moves = {inputs.params[_SCALE.name][0]: scale}
        prices = sum(1 << inputs.params[name][0] for name in (*params, _SCALE.name))
        for index in (inputs.params[name][0] for name in params):
            if not inputs.dependencies[index] & prices & ~(1 << index):
                moves[index] = scale * float(inputs.base.inputs[index][0])
        return moves
