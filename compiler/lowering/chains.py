"""Lower a chain for one arrival: its settings, and each state's tree summed over its paths."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TypeVar

from sojourn.compiler.binding.binder import COUNTABLE
from sojourn.compiler.binding.scope import Context, Definition, Scope
from sojourn.compiler.declarations import Chain, by_name, only
from sojourn.compiler.graph import state_id
from sojourn.compiler.lowering.partitions import bind_shares
from sojourn.compiler.lowering.steps import Bound, Walker
from sojourn.compiler.lowering.targets import bind_target_measures
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Span
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import program as p
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import PEOPLE, PERSON, STAGE, TUNNEL, PaidTerm, RunningProductTerm, Term, Terms

_BY_SHARE = "a payoff in a state with a `share`"
K = TypeVar("K")
_Rolled = tuple[tuple[K, Term], ...]


def clock(cycle: s.Cycle | None) -> list[Definition]:
    """`_cycle_length` and `_time` as lets. Dividing last keeps the twelfth month exactly 1."""
    cycle = cycle or s.Cycle(s.Number(Fraction(1)), "year")
    length, span = cycle.length, cycle.span
    unit = [s.Number(Fraction(part)) for part in s.YEARS_IN[cycle.unit].as_integer_ratio()]
    formulas = {
        "_cycle_length": s.Operation(("*", "/"), (length, *unit), span=span),
        "_time": s.Operation(("*", "*", "/"), (s.Name("_stage"), length, *unit), span=span),
    }
    return [Definition(s.Name(name), s.Let(s.Name(name), formula)) for name, formula in formulas.items()]


class Chains:
    def __init__(self, walker: Walker) -> None:
        self.walker, self.binder, self.terms = walker, walker.binder, walker.terms
        self.memories, self._without = walker.memories, walker.without
        self._distinct: dict[Hashable, p.Chain] = {}

    def enter(self, chain: Chain, context: Context) -> Context:
        """The scope of a named chain's `start`: its own cycle and lets, while the clock still stands at 0."""
        if chain.name is None:
            return context
        lets = [Definition(let.name, let) for let in chain.text.lines(s.Let)]
        return Context(self.binder.scope(context.scope, clock(chain.setting(s.Cycle)) + lets))

    def pay_entry(self, chain: Chain, state: str, scope: Scope, bound: Bound) -> None:
        """Entry payoffs are written in the state that is entered, so they read its lets."""
        text = chain.states[state]
        if pays := [pay for pay in text.lines(s.Pay) if pay.when == "entry"]:
            self.walker.pay(pays, self._in_state(text, scope, self.terms.one), bound, in_chain=True)

    def check_arrival(self, chain: Chain, state: str, scope: Scope, bound: Bound, jump: Span) -> None:
        """Shares decide where people start, so a jump that says otherwise must not pass unnoticed."""
        if chain.partitioned and jump is not NOWHERE:
            counting = self.binder.scope(scope, [Definition(s.Name(COUNTABLE), sets=chain.sets)])
            share = self._shares(chain, counting)[0][state]
            bound.constraints.append(Constraint("everyone", share.term, jump, f"{share.what} at time 0"))

    def lower(self, chain: Chain, scope: Scope) -> p.Chain:
        """Arrivals whose definitions come to the same terms get the same chain, and so run together."""
        return self.binder.remembered(scope, chain, lambda: self._lower(chain, scope))

    def _lower(self, chain: Chain, outer: Scope) -> p.Chain:
        running = [Definition(s.Name("_stage"), term=self.terms.stage), Definition(s.Name(COUNTABLE), sets=chain.sets)]
        context = Context(self.memories.holding(self.binder.scope(outer, running), self.memories.symbols))
        scope = context.scope
        states = tuple(
            self.binder.remembered(outer, (chain, name), partial(self._state, chain, name, scope))
            for name in chain.states
        )
        partition = None
        if chain.partitioned:
            shares, partition = self._shares(chain, scope)
            gains = self._gains(chain, scope, shares)
            states = tuple(
                replace(state, moves=(), transitions=(), share=shares[state.name], gain=gains.get(state.name))
                for state in states
            )
        cycle, horizon, timing = chain.setting(s.Cycle), chain.setting(s.Horizon), chain.setting(s.Timing)
        length = Constraint(
            "positive", self.walker.cycle_length(context), cycle.span if cycle else NOWHERE, "the cycle"
        )
        length = self._without(length, STAGE | PERSON | PEOPLE)
        weights = timing.weights if timing else None
        measures = self._measures(chain, context)
        payoffs = self.binder.declarations.payoffs.values()
        rates = [self._for_all(own.discount, context, "the discount rate") if own.discount else None for own in payoffs]
        lowered = p.Chain(
            chain.name,
            states,
            length,
            self._horizon(horizon, length.term, context),
            horizon is not None and horizon.unit == "until",
            timing.method if timing else "start",
            self._for_all(weights, context, "the weight") if weights else None,
            tuple(rate and self._discount(own, rate, context) for own, rate in zip(payoffs, rates, strict=True)),
            tuple(rate.term if rate else None for rate in rates),
            measures,
            self.memories.trackers(context),
            self.memories.first(context),
            partition,
            bind_target_measures(self.walker, measures, context),
        )
        if not self.binder.allows_sharing:
            return lowered
        return self._distinct.setdefault(_signature(lowered), lowered)

    def _shares(self, chain: Chain, scope: Scope) -> tuple[dict[str, Constraint], Constraint | None]:
        return bind_shares(self.walker, chain, lambda text: self._in_state(text, scope, self.terms.tunnel))

    def _gains(self, chain: Chain, scope: Scope, shares: dict[str, Constraint]) -> dict[str, Constraint]:
        """An absorbing state keeps its people, so its share may not fall."""
        terms, absorbing = self.terms, [name for name, text in chain.states.items() if text.absorbing]
        if not absorbing or any(share.term.broken for share in shares.values()):
            return {}
        stage_before = terms.apply(fn.MAX, terms.apply(Op.SUBTRACT, terms.stage, terms.one), terms.zero)
        before = self._shares(chain, self.binder.scope(scope, [Definition(s.Name("_stage"), term=stage_before)]))[0]
        gains = {name: terms.apply(Op.SUBTRACT, shares[name].term, before[name].term) for name in absorbing}
        return {
            name: Constraint(
                "gain", terms.apply(Op.OR_ELSE, gain, terms.zero), shares[name].span, f"the gain of `{name}`"
            )
            for name, gain in gains.items()
        }

    def _for_all(self, formula: s.Formula, context: Context, what: str) -> Constraint:
        return self._without(self.walker.constraint("number", formula, context, what), PERSON | PEOPLE)

    def _horizon(self, horizon: s.Horizon | None, cycle_length: Term, context: Context) -> Constraint:
        if horizon is None:
            return Constraint("whole", self.terms.fault(None), NOWHERE, "the horizon")
        if horizon.unit == "until":
            return self.walker.constraint("number", horizon.formula, context, "the horizon's condition")
        constraint = self._without(
            self.walker.constraint("whole", horizon.formula, context, "the horizon"), STAGE | PEOPLE
        )
        if horizon.unit == "cycle":
            return constraint
        years = self.terms.apply(Op.MULTIPLY, constraint.term, self.terms.number(s.YEARS_IN[horizon.unit]))
        return replace(constraint, term=self.terms.apply(Op.DIVIDE, years, cycle_length))

    def _discount(self, payoff: s.Payoff, rate: Constraint, context: Context) -> Constraint:
        """The discount factor. A rate that never changes needs no chaining."""
        terms = self.terms
        if payoff.chained and rate.term.flags & STAGE:
            of_one_cycle = terms.apply(fn.DISCOUNT, terms.one, rate.term, self.walker.cycle_length(context))
            return replace(rate, term=terms.intern(RunningProductTerm, (of_one_cycle,)))
        years = self.binder.bind(s.Name("_time"), context)
        return replace(rate, term=terms.apply(fn.DISCOUNT, terms.one, rate.term, years))

    def _measures(self, chain: Chain, context: Context) -> tuple[p.Measure, ...]:
        declarations = self.binder.declarations
        measures = by_name([*chain.text.lines(s.Measure), *declarations.file.lines(s.Measure)])
        if not measures:
            return ()
        definitions = [
            Definition(payoff.name, term=self.terms.intern(PaidTerm, (), index))
            for index, payoff in enumerate(declarations.payoffs.values())
        ]
        for measure in measures.values():
            whole = s.Operation(("/",), (measure.amount, measure.over), span=measure.span) if measure.over else None
            definitions.append(Definition(measure.name, s.Let(measure.name, whole or measure.amount)))
        context = Context(self.binder.scope(context.scope, definitions))
        elsewhere = {name for other in declarations.chains.values() for name in other.sets} - chain.sets.keys()
        lowered = []
        for name, measure in measures.items():
            names = {part.name for f in measure.formulas() for part in f.walk() if isinstance(part, s.Name)}
            if names & elsewhere and measure not in chain.text.body:
                elsewhere.add(name)  # it counts the states of another chain, and so does any measure that reads it
                continue
            constraints = (
                self.walker.constraint("number", formula, context, f"`{name}`") for formula in measure.formulas()
            )
            amount, *over = (self._without(constraint, PERSON) for constraint in constraints)
            lowered.append(p.Measure(name, amount, over[0] if over else None))
        return tuple(lowered)

    def _in_state(self, text: s.State, scope: Scope, tunnel: Term) -> Context:
        lets = [Definition(let.name, let) for let in text.lines(s.Let)]
        return Context(self.binder.scope(scope, [Definition(s.Name("_tunnel"), term=tunnel), *lets]))

    def _state(self, chain: Chain, name: str, scope: Scope) -> p.State:
        text, terms = chain.states[name], self.terms
        context = self._in_state(text, scope, terms.tunnel)
        limit = None
        if tunnels := only(text, s.Tunnels):
            limit = self.walker.constraint("count", tunnels.length, context, "the number of tunnels")
            limit = self._without(limit, STAGE | PERSON | PEOPLE)
            # The rows stop at the longest limit of a batch. Each parameter set must stop at its own.
            if limit.term.inputs:
                context = self._in_state(text, scope, terms.apply(fn.MIN, terms.tunnel, limit.term))
        rewards = []
        for pay in text.lines(s.Pay):
            if pay.when != "entry":
                payoff, constraint = self.walker.amount(pay, context, in_chain=True)
                rewards.append(p.Reward(payoff, pay.when, self.walker.usable(constraint), constraint))
        inflow = None
        if line := only(text, s.Inflow):
            inflow = self._without(self.walker.constraint("not negative", line.people, context, "the inflow"), PERSON)
        if chain.partitioned:
            rewards = [
                replace(reward, constraint=self._without(replace(reward.constraint, what=_BY_SHARE), PERSON))
                for reward in rewards
            ]
            rewards = [replace(reward, amount=self.walker.usable(reward.constraint)) for reward in rewards]
        bound = Bound()
        context = self.memories.update(text, context, bound.updates)
        steps = self.walker.walk(state_id(chain.name, name), context, bound, _Jumps(self, name, scope))
        if text.absorbing:
            transitions: _Rolled[p.EntryPoint] = ((p.EntryPoint(chain.index[name], steps[0].memory), terms.one),)
        else:
            jumps = [
                [] if step.state is None else [(p.EntryPoint(step.state, step.memory), terms.one)] for step in steps
            ]
            transitions = tuple(sorted(_expected(terms, steps, jumps), key=lambda passage: passage[0].state))
        moves = tuple((entry_point.state, share) for entry_point, share in transitions)
        if len(dict(moves)) < len(moves):
            moves = _by_index(terms, steps, ([(entry_point.state, one) for entry_point, one in jump] for jump in jumps))
        constraints = [reward.constraint for reward in rewards] + [
            c for step in steps for c in (*step.constraints, *step.updates)
        ]
        return p.State(
            name,
            steps,
            moves,
            transitions,
            _by_index(terms, steps, (step.payoffs for step in steps)),
            tuple(rewards),
            any(constraint.term.flags & TUNNEL for constraint in constraints),
            limit,
            inflow,
        )


@dataclass
class _Jumps:
    """The jumps out of one state."""

    chains: Chains
    source: str
    scope: Scope

    def enter(self, chain: Chain, context: Context) -> Context:
        return context

    def arrive(self, chain: Chain, state: str, context: Context, bound: Bound, jump: Span) -> None:
        memories = self.chains.memories
        if state != self.source:
            self.chains.pay_entry(chain, state, memories.holding(self.scope, memories.held(context)), bound)


def _by_index(terms: Terms, steps: Sequence[p.Step], own: Iterable[Iterable[tuple[int, Term]]]) -> p.Amounts:
    return tuple(sorted(_expected(terms, steps, own), key=lambda amount: amount[0]))


def _expected(terms: Terms, steps: Sequence[p.Step], own: Iterable[Iterable[tuple[K, Term]]]) -> _Rolled[K]:
    """Roll amounts back to the root. Done from the leaves up, states that share a subtree share its terms."""
    below: list[dict[K, list[Term]]] = [{} for _ in steps]
    for amounts, given in zip(below, own, strict=True):
        for key, amount in given:
            amounts.setdefault(key, []).append(amount)
    for index in range(len(steps) - 1, 0, -1):
        share = steps[index].probability
        if share and share is not terms.zero:
            for key, amounts_below in below[index].items():
                weighted = terms.apply(Op.MULTIPLY, share, terms.total(reversed(amounts_below)))
                below[steps[index].parent].setdefault(key, []).append(weighted)
    totals = ((key, terms.total(reversed(below[0][key]))) for key in below[0])
    return tuple((key, total) for key, total in totals if total is not terms.zero)


def _signature(chain: p.Chain) -> Hashable:
    constraints = chain.settings + [constraint for state in chain.states for constraint in state.constraints]
    constraints += [
        constraint
        for target_measure in chain.target_measures.values()
        for constraint in (target_measure.where, target_measure.row)
        if constraint
    ]
    shares = [step.probability for state in chain.states for step in state.steps]
    newcomers = chain.newcomers if chain.open else ()
    return (
        chain.name,
        tuple((constraint.span, constraint.term) for constraint in constraints),
        tuple(shares),
        chain.trackers,
        newcomers,
    )
