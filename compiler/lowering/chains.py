"""Lower a chain for one arrival: its settings, and each state's tree summed over its paths."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial

from sojourn.compiler.binding.names import COUNTABLE
from sojourn.compiler.binding.scope import IN_HORIZON, Context, Definition, Scope
from sojourn.compiler.declarations import DeclaredChain, find_line
from sojourn.compiler.graph import state_id
from sojourn.compiler.lowering.discounting import bind_discount
from sojourn.compiler.lowering.partitions import bind_share_changes, bind_shares
from sojourn.compiler.lowering.path_sums import PathSums, sum_jumps_by
from sojourn.compiler.lowering.steps import StepBuilder, TreeLowering
from sojourn.compiler.lowering.targets import bind_target_measures
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Span
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.chains import Chain, EntryPoint, Measure, Reward, State
from sojourn.runtime.ir.constraints import Constraint, Role
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import DEPENDENCIES, PERSON, POPULATION, STAGE, TUNNEL, Term
from sojourn.runtime.ir.trees import Amounts, tree_constraints


def _define_countable(chain: DeclaredChain) -> Definition:
    return Definition(s.Name(COUNTABLE), sets=chain.state_sets)


class ChainLowering:
    """Lowers each Markov chain once for every set of definitions with which people arrive in it."""

    def __init__(self, trees: TreeLowering) -> None:
        self.trees, self.binder, self.terms = trees, trees.binder, trees.terms
        self.trackers = trees.trackers
        self._distinct: dict[Hashable, Chain] = {}  # by their signatures
        self._transitions = sum_jumps_by(self.terms, EntryPoint)
        self._moves = sum_jumps_by(self.terms, lambda state, _: state)
        self._flows = PathSums(self.terms, lambda step: step.payoffs)
        self._part_flows = PathSums(self.terms, lambda step: step.parts)

    def add_entry_payoffs(self, chain: DeclaredChain, state: str, scope: Scope, step: StepBuilder) -> None:
        """Add a state's entry payoffs to the jump into it. They are written in that state, so they read its lets."""
        text = chain.states[state]
        if not chain.partitioned and (pays := [pay for pay in text.lines(s.Pay) if pay.when == "entry"]):
            self.trees.add_payoffs(pays, self._state_context(text, scope, self.terms.one), step, in_chain=True)

    def check_arrival(self, chain: DeclaredChain, state: str, scope: Scope, step: StepBuilder, jump: Span) -> None:
        """In a partitioned chain the shares decide where people start, so constrain a jump to agree with them."""
        if chain.partitioned and jump is not NOWHERE:
            counting = self.binder.new_scope(scope, [_define_countable(chain)])
            share = self._bind_shares(chain, counting)[0][state]
            step.constraints.append(Constraint("everyone", share.term, jump, Role.FIRST_SHARE, name=state))

    def lower(self, chain: DeclaredChain, scope: Scope) -> Chain:
        """The chain under these definitions. Arrivals that come to the same terms share one, and so run together."""
        return self.binder.cached(scope, chain, lambda: self._lower(chain, scope))

    def _lower(self, chain: DeclaredChain, outer: Scope) -> Chain:
        running = [Definition(s.Name("_stage"), term=self.terms.stage), _define_countable(chain)]
        scope = self.trackers.scope_with(self.binder.new_scope(outer, running), self.trackers.symbols)
        context = Context(scope)
        states = tuple(
            self.binder.cached(outer, (chain, name), partial(self._lower_state, chain, name, scope))
            for name in chain.states
        )
        partition = None
        if chain.partitioned:
            shares, partition = self._bind_shares(chain, scope)
            gains, losses = bind_share_changes(self.terms, chain, shares, lambda: self._shares_before(chain, scope))
            states = tuple(
                replace(state, moves=(), transitions=(), share=shares[name], gain=gains[name], loss=losses[name])
                for name, state in zip(chain.states, states, strict=True)
            )
        cycle, horizon, timing = chain.setting(s.Cycle), chain.setting(s.Horizon), chain.setting(s.Timing)
        length = Constraint("positive", self.trees.cycle_length(context), cycle.span if cycle else NOWHERE, Role.CYCLE)
        length = self.trees.forbid(length, DEPENDENCIES)
        measures = self._bind_measures(chain, context)
        moves_at = moves.moment if (moves := chain.setting(s.Moves)) else "start"
        payoffs = self.binder.declarations.payoffs.values()
        discounts = [bind_discount(self.trees, payoff, moves_at, context) for payoff in payoffs]
        lowered = Chain(
            name=chain.name,
            states=states,
            cycle_length=length,
            horizon=self._bind_horizon(horizon, length.term, context),
            until=horizon is not None and horizon.unit == "until",
            timing=timing.method if timing else "start",
            weights=self._bind_setting(timing.weights, context, Role.WEIGHT) if timing and timing.weights else None,
            discounts=tuple(discount.of_stage for discount in discounts),
            moves_at=moves_at,
            move_discounts=tuple(discount.of_move for discount in discounts),
            discount_rates=tuple(discount.rate for discount in discounts),
            measures=measures,
            trackers=self.trackers.declared(context),
            inflow_tracker_values=self.trackers.first_values(context),
            partition=partition,
            target_measures=bind_target_measures(self.trees, measures, context),
            part_payoffs=tuple(part.payoff for part in self.trees.parts),
        )
        if lowered.timing == "simpson" and lowered.payoffs_in_horizon:
            message = "Simpson's rule weights each cycle by the horizon, so the horizon cannot read what was paid."
            fault = self.binder.fault("misplaced", message, lowered.horizon.span, "Use `timing half_cycle`.")
            lowered = replace(lowered, horizon=replace(lowered.horizon, term=fault))
        if not self.binder.allows_sharing:
            return lowered
        return self._distinct.setdefault(_signature(lowered), lowered)

    def _bind_shares(self, chain: DeclaredChain, scope: Scope) -> tuple[dict[str, Constraint], Constraint | None]:
        return bind_shares(self.trees, chain, lambda text: self._state_context(text, scope, self.terms.tunnel))

    def _shares_before(self, chain: DeclaredChain, scope: Scope) -> dict[str, Constraint]:
        """The shares at the stage before, or at stage 0 its own."""
        terms = self.terms
        stage_before = terms.apply(fn.MAX, terms.apply(Op.SUBTRACT, terms.stage, terms.one), terms.zero)
        earlier = self.binder.new_scope(scope, [Definition(s.Name("_stage"), term=stage_before)])
        return self._bind_shares(chain, earlier)[0]

    def _bind_setting(self, formula: s.Formula, context: Context, role: Role) -> Constraint:
        """The constraint on a setting that may depend on the stage, but not on the people."""
        return self.trees.bind_constraint("number", formula, context, role, forbid=PERSON | POPULATION)

    def _bind_horizon(self, horizon: s.Horizon | None, cycle_length: Term, context: Context) -> Constraint:
        """The number of cycles, or the condition that ends the chain."""
        if horizon is None:
            return Constraint("whole", self.terms.fault(None), NOWHERE, Role.HORIZON)
        if horizon.unit == "until":
            scope = self.binder.new_scope(context.scope, [Definition(s.Name(IN_HORIZON), term=self.terms.one)])
            return self.trees.bind_constraint("number", horizon.formula, Context(scope), Role.HORIZON_CONDITION)
        length = self.trees.bind_constraint("whole", horizon.formula, context, Role.HORIZON, forbid=STAGE | POPULATION)
        terms, cycles = self.terms, length.term
        if horizon.unit != "cycle":
            years = terms.apply(Op.MULTIPLY, cycles, terms.number(s.YEARS_IN[horizon.unit]))
            cycles = terms.apply(Op.DIVIDE, years, cycle_length)
        if horizon.about:  # any length will do, so an analysis need not keep to those that make whole cycles
            return replace(length, domain="not negative", term=terms.apply(fn.ROUND, cycles, terms.zero))
        return replace(length, term=cycles)

    def _bind_measures(self, chain: DeclaredChain, context: Context) -> tuple[Measure, ...]:
        declarations, measures = self.binder.declarations, chain.measures
        if not measures:
            return ()
        definitions = [
            Definition(payoff.name, term=self.terms.intern(t.PaidTerm, (), index))
            for index, payoff in enumerate(declarations.accounts.values())
        ]
        for measure in measures.values():
            whole = s.Operation(("/",), (measure.amount, measure.over), span=measure.span) if measure.over else None
            definitions.append(Definition(measure.name, s.Let(measure.name, whole or measure.amount)))
        context = Context(self.binder.new_scope(context.scope, definitions))
        elsewhere = {name for other in declarations.chains.values() for name in other.state_sets}
        elsewhere -= chain.state_sets.keys()
        lowered = []
        for name, measure in measures.items():
            names = {read.name for read in s.find_names(measure.formulas())}
            if names & elsewhere and measure not in chain.text.body:
                elsewhere.add(name)  # it counts the states of another chain, and so does any measure that reads it
                continue
            bind = partial(self.trees.bind_constraint, "number", role=Role.MEASURE, name=name, forbid=PERSON)
            amount = bind(measure.amount, context)
            lowered.append(Measure(name, amount, bind(measure.over, context) if measure.over else None))
        return tuple(lowered)

    def _state_context(self, text: s.State, scope: Scope, tunnel: Term) -> Context:
        lets = [Definition(let.name, let) for let in text.lines(s.Let)]
        return Context(self.binder.new_scope(scope, [Definition(s.Name("_tunnel"), term=tunnel), *lets]))

    def _lower_state(self, chain: DeclaredChain, name: str, scope: Scope) -> State:
        """Lower a state's rewards and tree, and sum the tree over its paths."""
        text, terms = chain.states[name], self.terms
        context = self._state_context(text, scope, terms.tunnel)
        limit = None
        if tunnels := find_line(text, s.Tunnels):
            limit = self.trees.bind_constraint("count", tunnels.length, context, Role.TUNNELS, forbid=DEPENDENCIES)
            # The rows stop at the longest limit of a batch. Each parameter set must stop at its own.
            if limit.term.inputs:
                context = self._state_context(text, scope, terms.apply(fn.MIN, terms.tunnel, limit.term))
        rewards = self._lower_rewards(chain, text, context)
        inflow = None
        if line := find_line(text, s.Inflow):
            inflow = self.trees.bind_constraint("not negative", line.people, context, Role.INFLOW, forbid=PERSON)
        exits = [] if chain.partitioned else [pay for pay in text.lines(s.Pay) if pay.when == "exit"]

        def arrive(chain: DeclaredChain, state: str, at_jump: Context, step: StepBuilder, jump: Span) -> None:
            if state != name:
                if exits:  # they see the lets and trackers on the way, but not the arguments of a subtree
                    self.trees.add_payoffs(exits, Context(at_jump.scope), step, in_chain=True)
                updated = self.trackers.scope_with(scope, self.trackers.current_values(at_jump))
                self.add_entry_payoffs(chain, state, updated, step)

        root = StepBuilder()
        context = self.trackers.apply_updates(text, context, root.updates)
        steps = self.trees.lower(state_id(chain.name, name), context, root, arrive)
        if text.absorbing:
            transitions = [(EntryPoint(chain.index[name], steps[0].tracker_values), terms.one)]
        else:
            transitions = self._transitions(steps)
            transitions.sort(key=lambda transition: transition[0].state)
        moves = tuple((entry_point.state, share) for entry_point, share in transitions)
        if len(dict(moves)) < len(moves):  # some jumps to one state differ in their trackers' values
            moves = _by_index(self._moves(steps))
        flows = _by_index(self._flows(steps))
        constraints = [reward.constraint for reward in rewards] + tree_constraints(steps)
        reads_tunnel = any(constraint.term.flags & TUNNEL for constraint in constraints)
        parts = _by_index(self._part_flows(steps)) if any(step.parts for step in steps) else ()
        return State(
            name, steps, moves, tuple(transitions), flows, tuple(rewards), reads_tunnel, limit, inflow, part_flows=parts
        )

    def _lower_rewards(self, chain: DeclaredChain, text: s.State, context: Context) -> list[Reward]:
        """A state's payoff lines, without those that its jumps pay."""
        rewards = []
        for pay in text.lines(s.Pay):
            if chain.partitioned or pay.when not in ("entry", "exit"):
                payoff, constraint = self.trees.bind_amount(pay, context, in_chain=True)
                if chain.partitioned:
                    constraint = self.trees.forbid(replace(constraint, role=Role.AMOUNT_BY_SHARE), PERSON)
                amount = self.trees.zero_if_faulty(constraint)
                rewards.append(Reward(payoff, pay.when, amount, constraint, self.trees.part_of(pay)))
        return rewards


def _by_index(amounts: Iterable[tuple[int, Term]]) -> Amounts:
    return tuple(sorted(amounts, key=lambda amount: amount[0]))


def _signature(chain: Chain) -> Hashable:
    """A key that is equal for two chains that come to the same terms throughout."""
    constraints = chain.settings + [constraint for state in chain.states for constraint in state.constraints]
    for target in chain.target_measures.values():
        constraints += [constraint for constraint in (target.where, target.row) if constraint]
    shares = [step.probability for state in chain.states for step in state.steps]
    newcomers = chain.inflow_tracker_values if chain.is_open else ()
    terms = tuple((constraint.span, constraint.term) for constraint in constraints)
    return chain.name, terms, tuple(shares), chain.trackers, newcomers
