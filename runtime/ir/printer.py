"""Print the IR: a term as a formula, and a whole Program as a listing."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import assert_never

from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.inputs import Inputs
from sojourn.runtime.ir.operators import INTERNAL_OPS, Op
from sojourn.runtime.ir.program import Arm, Chain, EntryPoint, Program, State, Step, Tracker, TrackerValues
from sojourn.runtime.ir.terms import Term, bottom_up

_MAX_PARTS = 2000
_MAX_INLINED_PARTS = 20

_Line = tuple[str | Term, ...]  # text, with the terms in it still to be printed


def print_term(term: Term) -> str:
    """The term as a modeller would write it. One that shares so much that its text would be endless is `…`."""
    formulas: dict[Term, s.Formula] = {}
    sizes: dict[Term, int] = {}
    for part in bottom_up([term]):
        sizes[part] = 1 + sum(sizes[argument] for argument in part.args)
        if sizes[part] > _MAX_PARTS:
            return "…"
        formulas[part] = _as_written(part, [formulas[argument] for argument in part.args])
    return print_formula(formulas[term])


def _as_written(term: Term, args: Sequence[s.Formula]) -> s.Formula:
    """As `_to_formula`, but what only the compiler knows of is hidden, or put in the modeller's words."""
    if isinstance(term, t.TraitTerm):
        return s.Name(term.name)
    if isinstance(term, t.RowTerm):
        return args[0]
    match term.op:
        case Op.OR_ELSE | Op.BETWEEN:
            return args[0]
        case Op.WITHIN:
            return _call(fn.MIN, [_call(fn.MAX, args[:2]), args[2]])
        case Op.HAZARD_SHARE:
            return s.Operation(("/",), (_call(fn.RATE_TO_PROB, args), args[0]))
        case Op.REST:
            signs, operands = _flatten(args[0], ("+", "-"))
            flipped = ("-", *("-" if sign == "+" else "+" for sign in signs))
            return s.Operation(flipped, (s.Number(Fraction(1)), *operands))
        case Op.ADD | Op.SUBTRACT | Op.MULTIPLY | Op.DIVIDE:
            return _join(term.op.value.name, *args)
    return _to_formula(term, args)


def _to_formula(term: Term, args: Sequence[s.Formula]) -> s.Formula:
    """The syntax of one term, given that of its arguments. What the language has no syntax for looks like a call."""
    match term:
        case t.CallTerm():
            if isinstance(term.op, Function) or term.op in INTERNAL_OPS:
                return _call(term.function, args)
            return s.Operation(("-" if term.op is Op.NEGATE else term.function.name,), tuple(args))
        case t.NumberTerm():
            return s.Number(term.value)
        case t.TextTerm():
            return s.Text(term.string)
        case t.InputTerm():
            return _named(f"input[{term.index}]")
        case t.StageTerm():
            return _named("_stage")
        case t.TunnelTerm():
            return _named("_tunnel")
        case t.TrackerTerm() | t.SymbolTerm() | t.NamedTerm():
            return _named(term.name, args)
        case t.RandomTerm():
            return _named(f"random[{term.trait}{' each cycle' if term.each_cycle else ''}]")
        case t.TraitTerm():
            return _named(f"{term.family}_quantile", args, term.form)
        case t.MeanTerm():
            return _named(f"{term.family}_mean", args, term.form)
        case t.CountTerm():
            return _named(f"count{list(term.states)}")
        case t.PaidTerm():
            return _named(f"paid[{term.payoff}]")
        case t.RunningProductTerm():
            return _named("running_product", args)
        case t.RowTerm():
            return _named(f"{term.table.name}.row", args)
        case t.ColumnTerm():
            return _named(f"{term.column.table}.{term.column.name}")
        case t.CellTerm():
            return s.Lookup(s.Name(print_formula(args[0])), (args[1],))
        case t.EmptyTerm() | t.FaultTerm():
            return _named("?")
        case _:
            assert_never(term)


def _named(name: str, args: Sequence[s.Formula] = (), keywords: Sequence[str] = ()) -> s.Formula:
    """A name, or a call if there are arguments. `keywords` name the last of them."""
    return s.Call(s.Name(name), tuple(args), tuple(map(s.Name, keywords))) if args else s.Name(name)


def _call(function: Function, args: Sequence[s.Formula]) -> s.Formula:
    """A last argument that has its default value is left out."""
    default = function.defaults.get(function.parameters[-1])
    if default is not None and args[-1] == s.Number(Fraction(default)):
        args = args[:-1]
    return _named(function.name, args)


def _flatten(formula: s.Formula, operators: tuple[str, str]) -> tuple[tuple[str, ...], tuple[s.Formula, ...]]:
    """The operators and operands of a run of these operators, such as `a + b - c`. Anything else is one operand."""
    if isinstance(formula, s.Operation) and len(formula.operands) > 1 and formula.operators[0] in operators:
        return formula.operators, formula.operands
    return (), (formula,)


def _join(sign: str, left: s.Formula, right: s.Formula) -> s.Formula:
    """`a + (b - c)` reads better as `a + b - c`, and so for products."""
    family = ("+", "-") if sign in "+-" else ("*", "/")
    before, first = _flatten(left, family)
    after, second = _flatten(right, family) if sign == family[0] else ((), (right,))
    return s.Operation((*before, sign, *after), (*first, *second))


def format_program(program: Program) -> str:
    """List everything in a Program, for people who work on the compiler.

    A term that is used twice, or is long, is printed once under a number such as `%3`. So the listing grows only in
    proportion to the Program, however much its terms share.
    """
    lines = list(_Listing(program).lines())
    roots = [piece for line in lines for piece in line if not isinstance(piece, str)]
    terms = list(bottom_up(roots))
    uses = Counter([*roots, *(argument for term in terms for argument in term.args)])
    formulas: dict[Term, s.Formula] = {}
    sizes: dict[Term, int] = {}
    numbered: list[str] = []
    for term in terms:
        formulas[term] = _to_formula(term, [formulas[argument] for argument in term.args])
        sizes[term] = 1 + sum(sizes[argument] for argument in term.args)
        if isinstance(term, t.InputTerm):
            formulas[term] = s.Name(program.inputs.inputs[term.index].name)
        elif isinstance(term, t.ColumnTerm):
            sizes[term] = 1  # its cells are not printed
        elif term.args and (uses[term] > 1 or sizes[term] > _MAX_INLINED_PARTS):
            name = f"%{len(numbered) + 1}"
            numbered.append(f"  {name} = {print_formula(formulas[term])}")
            formulas[term], sizes[term] = s.Name(name), 1
    printed = [
        "".join(piece if isinstance(piece, str) else print_formula(formulas[piece]) for piece in line) for line in lines
    ]
    if numbered:
        printed += ["shared terms", *numbered]
    return "\n".join(printed) + "\n"


class _Listing:
    """The lines of a Program's listing. A chain or a state that several arms share is listed once."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._payoffs = [payoff.name for payoff in program.payoffs]
        chains = dict.fromkeys(run.chain for arm in program.arms for run in arm.runs)
        self._chain_numbers = {chain: number for number, chain in enumerate(chains)}
        self._first_chains: dict[State, Chain] = {}

    def lines(self) -> Iterator[_Line]:
        program = self._program
        yield (f"payoffs {', '.join(self._payoffs)}",)
        if comparison := program.comparison:
            effect = self._payoffs[comparison.effect]
            goal = f"maximize {effect}" if comparison.sign > 0 else f"minimize {effect}"
            yield (goal if comparison.cost is None else f"{goal} against {self._payoffs[comparison.cost]}",)
        yield from _list_inputs(program.inputs)
        for subgroup in program.subgroups:
            if subgroup.name:
                yield from _block((f"subgroup {subgroup.name}",), _list_constraints([subgroup.weight]))
        for arm in program.arms:
            where = f" in {arm.subgroup}" if arm.subgroup else ""
            yield from _block((f"arm {arm.strategy}{where}",), self._list_arm(arm))
        for chain, number in self._chain_numbers.items():
            yield from _block((f"chain {number} {chain.name or ''}".rstrip(),), self._list_chain(chain))
        for target in program.targets:
            row = "" if target.key is None else f"[{target.key}]"
            yield f"target {target.measure}{row} = ", target.observed, f" ~ {target.family}(", target.spread, ")"

    def _list_arm(self, arm: Arm) -> Iterator[_Line]:
        yield from _list_constraints([arm.cohort, arm.wtp])
        yield from self._list_steps(arm.tree, arm.trackers, [])
        for number, run in enumerate(arm.runs):
            reachable = ", ".join(run.chain.states[index].name for index in run.reachable) or "nothing"
            entries = [(f"entry {i} ", *_destination(entry, run.chain)) for i, entry in enumerate(run.entry_points)]
            yield from _block(
                (f"run {number} of chain {self._chain_numbers[run.chain]}, reaches {reachable}",), entries
            )

    def _list_chain(self, chain: Chain) -> Iterator[_Line]:
        yield (f"timing {chain.timing}",)
        yield from _list_constraints(chain.settings)
        for index, state in enumerate(chain.states):
            first = self._first_chains.setdefault(state, chain)
            if first is chain:
                yield from _block((f"state {index} {state.name}",), self._list_state(state, chain))
            else:
                yield (f"state {index} {state.name}, as in chain {self._chain_numbers[first]}",)

    def _list_state(self, state: State, chain: Chain) -> Iterator[_Line]:
        yield from _list_constraints(state.own_constraints)
        for reward in state.rewards:
            yield f"{reward.when} reward {self._payoffs[reward.payoff]} = ".lstrip(), reward.amount
        for entry_point, probability in state.transitions:
            yield "move ", *_destination(entry_point, chain), ": ", probability
        for payoff, amount in state.flows:
            yield f"flow {self._payoffs[payoff]} = ", amount
        yield from self._list_steps(state.steps, chain.trackers, chain.states)

    def _list_steps(
        self, steps: Sequence[Step], trackers: Sequence[Tracker], states: Sequence[State]
    ) -> Iterator[_Line]:
        for index, step in enumerate(steps):
            heading: list[str | Term] = [f"step {index}"]
            if index:
                heading += [f" from {step.parent}: ", step.probability or "option"]
            if step.run is not None:
                heading.append(f" -> run {step.run}, entry {step.entry_point}")
            elif step.state is not None and states:
                heading.append(f" -> {states[step.state].name}")
            heading += _changed_trackers(step.tracker_values, trackers)
            body = list(_list_constraints([*step.constraints, *step.updates]))
            body += [(f"pay {self._payoffs[payoff]} = ", amount) for payoff, amount in step.payoffs]
            yield from _block(tuple(heading), body)


def _block(heading: _Line, body: Iterable[_Line]) -> Iterator[_Line]:
    yield heading
    yield from (("  ", *line) for line in body)


def _list_inputs(inputs: Inputs) -> Iterator[_Line]:
    for index, entry in enumerate(inputs.inputs):
        line: list[str | Term] = [f"input {entry.name} = ", entry.value]
        if joint := inputs.joint_by_input.get(index):
            line.append(f" ~ {joint.kind} {inputs.joints.index(joint)}")
        elif distribution := entry.distribution:
            line.append(f" ~ {distribution.name}")
            for key, argument in zip(distribution.form, distribution.arguments, strict=True):
                line += [f" {key}=", argument]
        if entry.limits:
            line += [" range ", entry.limits[0], " .. ", entry.limits[1]]
        yield tuple(line)


def _list_constraints(constraints: Iterable[Constraint | None]) -> Iterator[_Line]:
    """Each as its role, its formula and its domain."""
    for constraint in filter(None, constraints):
        role = f"{constraint.role.name.lower()} {constraint.name}".rstrip()
        yield f"require {role} = ", constraint.term, f" in <{constraint.domain}>"


def _destination(entry_point: EntryPoint, chain: Chain) -> _Line:
    return f"-> {chain.states[entry_point.state].name}", *_changed_trackers(entry_point.tracker_values, chain.trackers)


def _changed_trackers(values: TrackerValues, trackers: Sequence[Tracker]) -> Iterator[str | Term]:
    for tracker, value in zip(trackers, values, strict=False):
        if not (isinstance(value, t.TrackerTerm) and value.name == tracker.name):
            yield from (f", {tracker.name} = ", value)
