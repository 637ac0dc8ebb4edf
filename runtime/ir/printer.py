"""Print the IR: a term as a formula, and a whole Program as a listing."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import assert_never

from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.chains import Chain, State, Tracker
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.curve_kinds import CURVE_MAKERS
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.operators import INTERNAL_OPS, Op
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import Term, bottom_up
from sojourn.runtime.ir.trees import Step, TrackerValues, tree_constraints

_MAX_PARTS = 2000
_MAX_INLINED_PARTS = 20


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
        return args[0] if len(args) == 1 else s.List(tuple(args))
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
            return _named(f"{term.family}_quantile", args, term.form) if term.family else args[1]
        case t.MeanTerm():
            return _named(f"{term.family}_mean", args, term.form)
        case t.CountTerm():
            return _named(f"count{list(term.states)}")
        case t.PaidTerm():
            return _named(f"paid[{term.payoff}]")
        case t.PaidEarlierTerm():
            return _named(f"{'paid_so_far' if term.so_far else 'paid_last_cycle'}[{term.payoff}]")
        case t.ResultTerm():
            return s.Of(s.Name(term.name), s.Name(term.strategy)) if term.strategy else _named(term.name)
        case t.RunningProductTerm():
            return _named("running_product", args)
        case t.RunningSumTerm():
            return _named("cumulative", args[:1] if print_formula(args[1]) == "_stage" else args)
        case t.RowTerm():
            return _named(f"{term.table.name}.row", args)
        case t.ColumnTerm():
            return _named(f"{term.column.table}.{term.column.name}")
        case t.CellTerm():
            return s.Lookup(
                s.Name(print_formula(args[0])), args[1].items if isinstance(args[1], s.List) else (args[1],)
            )
        case t.CurveTerm():
            return _curve_formula(term, args)
        case t.LifeTableTerm():
            return _named("life_table_hazard", args)
        case t.StepsTerm():
            return _named("steps_hazard", args)
        case t.NumericalTerm():
            return _named(term.method, args)
        case t.VariableTerm():
            return _named("variable")
        case t.EmptyTerm() | t.FaultTerm():
            return _named("?")
        case _:
            assert_never(term)


def _curve_formula(curve: t.CurveTerm, args: Sequence[s.Formula]) -> s.Formula:
    if curve.kind not in CURVE_MAKERS:
        return args[0] if curve.kind == "named" else _named(curve.name or curve.kind, args)
    if curve.kind == "spline":
        args = [s.List(tuple(args[: len(args) // 2])), s.List(tuple(args[len(args) // 2 :]))]
    units = [] if curve.unit == 1 else [s.Text(f"{s.UNIT_BY_YEARS[curve.unit]}s")]
    return _named(curve.kind, [*args, *units], [*CURVE_MAKERS[curve.kind].named, *["unit"] * len(units)])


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
    roots: list[Term] = []
    list(_Listing(program, roots.append).lines())  # a dry run, to learn which terms the listing shows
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
            numbered.append(f"{name} = {print_formula(formulas[term])}")
            formulas[term], sizes[term] = s.Name(name), 1
    lines = list(_Listing(program, lambda term: print_formula(formulas[term])).lines())
    if numbered:
        lines += _block("shared terms", numbered)
    return "\n".join(lines) + "\n"


class _Listing:
    """The lines of a Program's listing, with each term as `show` gives it. What several arms share is listed once."""

    def __init__(self, program: Program, show: Callable[[Term], object]) -> None:
        self._program, self._show = program, show
        self._payoffs = [account.name for account in program.accounts]
        self._chains = list(dict.fromkeys(run.chain for arm in program.arms for run in arm.runs))
        self._first_chains: dict[State, int] = {}  # the number of the chain under which each state is listed

    def lines(self) -> Iterator[str]:
        program, show = self._program, self._show
        yield f"payoffs {', '.join(self._payoffs)}"
        if comparison := program.comparison:
            goal = f"{'maximize' if comparison.sign > 0 else 'minimize'} {self._payoffs[comparison.effect]}"
            yield goal if comparison.cost is None else f"{goal} against {self._payoffs[comparison.cost]}"
        yield from self._list_inputs()
        for subgroup in program.subgroups:
            if subgroup.name:
                yield from _block(f"subgroup {subgroup.name}", self._list_constraints([subgroup.weight]))
        for arm in program.arms:
            where = f" in {arm.subgroup}" if arm.subgroup else ""
            yield from _block(f"arm {arm.strategy}{where}", self._list_arm(arm))
        for number, chain in enumerate(self._chains):
            yield from _block(f"chain {number} {chain.name or ''}".rstrip(), self._list_chain(chain, number))
        for outcome in program.outcomes:
            yield from (f"outcome {outcome.name} = {show(term)}" for term in outcome.distinct_terms)
        for target in program.targets:
            row = "" if target.key is None else f"[{target.key}]"
            yield f"target {target.measure}{row} = {show(target.observed)} ~ {target.likelihood}({show(target.spread)})"

    def _list_inputs(self) -> Iterator[str]:
        inputs, show = self._program.inputs, self._show
        for index, entry in enumerate(inputs.inputs):
            line = f"input {entry.name} = {show(entry.value)}"
            if joint := inputs.joint_by_input.get(index):
                line += f" ~ {joint.kind} {inputs.joints.index(joint)}"
            elif distribution := entry.distribution:
                arguments = zip(distribution.form, distribution.arguments, strict=True)
                line += f" ~ {distribution.name}" + "".join(f" {key}={show(term)}" for key, term in arguments)
            yield f"{line} range {show(entry.limits[0])} .. {show(entry.limits[1])}" if entry.limits else line

    def _list_arm(self, arm: Arm) -> Iterator[str]:
        yield from self._list_constraints([arm.cohort, arm.wtp])
        yield from self._list_steps(arm.tree, arm.trackers, [])
        for number, run in enumerate(arm.runs):
            reachable = ", ".join(run.chain.states[index].name for index in run.reachable) or "nothing"
            yield f"run {number} of chain {self._chains.index(run.chain)}, reaches {reachable}"
            for index, entry_point in enumerate(run.entry_points):
                yield f"  entry {index} {self._destination(run.chain, *entry_point)}"

    def _list_chain(self, chain: Chain, number: int) -> Iterator[str]:
        yield f"timing {chain.timing}"
        if chain.moves_at != "start":
            yield f"moves at {chain.moves_at}"
        yield from self._list_constraints(chain.settings)
        for index, state in enumerate(chain.states):
            first = self._first_chains.setdefault(state, number)
            if first == number:
                yield from _block(f"state {index} {state.name}", self._list_state(state, chain))
            else:
                yield f"state {index} {state.name}, as in chain {first}"

    def _list_state(self, state: State, chain: Chain) -> Iterator[str]:
        yield from self._list_constraints(state.own_constraints)
        for reward in state.rewards:
            yield f"{reward.when} reward {self._payoffs[reward.accounts[-1]]} = {self._show(reward.amount)}".lstrip()
        for entry_point, probability in state.transitions:
            yield f"move {self._destination(chain, *entry_point)}: {self._show(probability)}"
        yield from (f"flow {self._payoffs[payoff]} = {self._show(amount)}" for payoff, amount in state.branch_payments)
        yield from self._list_steps(state.steps, chain.trackers, chain.states)

    def _list_steps(self, tree: Sequence[Step], trackers: Sequence[Tracker], states: Sequence[State]) -> Iterator[str]:
        for index, step in enumerate(tree):
            heading = f"step {index}"
            if index:
                heading += f" from {step.parent}: {self._show(step.probability) if step.probability else 'option'}"
            if step.run is not None:
                heading += f" -> run {step.run}, entry {step.entry_point}"
            elif step.state is not None and states:
                heading += f" -> {states[step.state].name}"
            heading += self._changed_trackers(trackers, step.tracker_values)
            yield from _block(heading, self._list_constraints(tree_constraints([step])))
            if hazard := step.hazard:
                kind = "rate" if hazard.cycles_passed is None else "curve"
                yield f"  at {kind} {self._show(hazard.source)}{' since entry' * hazard.since_entry}"
            yield from (f"  pay {self._payoffs[payoff]} = {self._show(amount)}" for payoff, amount in step.payments)

    def _list_constraints(self, constraints: Iterable[Constraint | None]) -> Iterator[str]:
        for constraint in filter(None, constraints):
            role = f"{constraint.role.name.lower()} {constraint.name}".rstrip()
            yield f"require {role} = {self._show(constraint.term)} in <{constraint.domain}>"

    def _destination(self, chain: Chain, state: int, values: TrackerValues) -> str:
        return f"-> {chain.states[state].name}{self._changed_trackers(chain.trackers, values)}"

    def _changed_trackers(self, trackers: Sequence[Tracker], values: TrackerValues) -> str:
        changes = ""
        for tracker, value in zip(trackers, values, strict=False):
            if not (isinstance(value, t.TrackerTerm) and value.name == tracker.name):
                changes += f", {tracker.name} = {self._show(value)}"
        return changes


def _block(heading: str, body: Iterable[str]) -> list[str]:
    return [heading, *(f"  {line}" for line in body)]
