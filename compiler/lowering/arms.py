"""Lower the graph to a Program: one arm for each strategy in each subgroup."""

from dataclasses import replace

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.clocks import define_clock
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.observer import LoweringObserver
from sojourn.compiler.binding.params import bind_top_level
from sojourn.compiler.binding.scope import Context, Definition
from sojourn.compiler.checks.proof import Prover, find_identities
from sojourn.compiler.declarations import DeclaredChain, find_line
from sojourn.compiler.graph import Graph, strategy_id
from sojourn.compiler.lowering.chains import ChainLowering
from sojourn.compiler.lowering.outcomes import lower_outcomes
from sojourn.compiler.lowering.steps import StepBuilder, TreeLowering
from sojourn.compiler.lowering.targets import bind_targets, check_fitted_names
from sojourn.compiler.parsed import ParsedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Diagnostics, Span
from sojourn.grammar.recursion import reachable
from sojourn.grammar.wording import join_names, suggest
from sojourn.runtime.ir.chains import Chain, ChainRun, EntryPoint
from sojourn.runtime.ir.constraints import Constraint, Role
from sojourn.runtime.ir.program import Arm, Comparison, Payoff, Program, Subgroup
from sojourn.runtime.ir.terms import PERSON, NumberTerm
from sojourn.runtime.ir.trees import Step


def lower_observed(parsed: ParsedModel, graph: Graph, observer: LoweringObserver) -> Program:
    """Read the tables and lower the model once more, for an observer. Its errors have been reported already."""
    lookups = Lookups(parsed.declarations, parsed.request.sources, observer.terms, Diagnostics())
    return ProgramLowering(parsed, graph, Binder(lookups, Diagnostics(), observer)).lower_program()


class ProgramLowering:
    """Binds a model's params, and then lowers it arm by arm. It holds the scopes that the arms share.

    With an observer no sum is proved, so each keeps its constraint: a proof may not hold for the terms that it makes.
    In a workbook, for one, a Dirichlet's members need not sum to 1.
    """

    def __init__(self, parsed: ParsedModel, graph: Graph, binder: Binder) -> None:
        self.binder, self.terms = binder, binder.terms
        self.declarations = declarations = parsed.declarations
        self.top, self.inputs = bind_top_level(binder, parsed.request.overrides, parsed.request.sources)
        prover = None if binder.observer else Prover(self.terms, find_identities(self.terms, self.inputs))
        self.trees = trees = TreeLowering(graph, binder, prover)
        self.chains = ChainLowering(trees)
        self.compare, self.cohort = find_line(declarations.file, s.Compare), find_line(declarations.file, s.Cohort)
        self.wtp = parsed.request.wtp or (self.compare.wtp if self.compare else None)
        hint = "Use it in a state's own formulas."
        no_tunnel = self.binder.fault("misplaced", "`_tunnel` has a meaning only inside a state.", NOWHERE, hint)
        at_start = [Definition(s.Name("_stage"), term=self.terms.zero), Definition(s.Name("_tunnel"), term=no_tunnel)]
        at_start += trees.trackers.definitions()
        outer = self.binder.new_scope(self.top.scope, trees.trackers.self_reference_errors())
        context = Context(self.binder.new_scope(outer, at_start + define_clock(find_line(declarations.file, s.Cycle))))
        for scenario in parsed.scenarios:
            context = self.binder.enter(context, scenario.lines(s.Let))
        self.outermost = context  # the top level, with the scenarios applied
        context.scope.is_shared = binder.observer is None  # an observer must see each arm's formulas
        # Each subgroup's context. A model without subgroups has one, under None.
        self.contexts: dict[str | None, Context] = {
            name: self.binder.enter(context, subgroup.lines(s.Let)) for name, subgroup in declarations.subgroups.items()
        } or {None: context}

    def lower_program(self) -> Program:
        """Lower every arm and every target."""
        strategies = self.declarations.strategies
        if any(each.family for each in (*strategies.values(), *self.declarations.subgroups.values())):
            self.terms.members = len(strategies) * len(self.contexts)
        comparison = self._lower_comparison()
        subgroups = tuple(self._lower_subgroup(name) for name in self.contexts)
        arms = tuple(self.lower_arm(group, name) for group in self.contexts for name in self.declarations.strategies)
        payoffs = tuple(
            Payoff(name, line.title, hidden=line.hidden) for name, line in self.declarations.payoffs.items()
        )
        targets = bind_targets(self.trees, self.contexts, self.outermost)
        outcomes = lower_outcomes(self.binder, self.contexts)
        self.binder.diagnostics.add(*check_fitted_names(self.declarations))
        terms, parts = tuple(self.terms), self.trees.parts
        return Program(terms, self.inputs, payoffs, comparison, subgroups, arms, targets, outcomes, parts=parts)

    def lower_arm(self, subgroup: str | None, name: str) -> Arm:
        """Lower one strategy in one subgroup: its tree, and the chains that the tree leads to."""
        strategy, trackers = self.declarations.strategies[name], self.trees.trackers
        context, root = self.binder.enter(self.contexts[subgroup], strategy.lines(s.Let)), StepBuilder()
        context = trackers.apply_updates(strategy, trackers.start_arm(context, root.updates), root.updates)
        self.trees.add_payoffs(strategy.lines(s.Pay), context, root, in_chain=False)
        chains: dict[Chain, int] = {}  # each distinct chain that the tree leads to, with the index of its run

        def arrive(chain: DeclaredChain, state: str, at_jump: Context, step: StepBuilder, jump: Span) -> int:
            self.chains.check_arrival(chain, state, at_jump.scope, step, jump)
            self.chains.add_entry_payoffs(chain, state, at_jump.scope, step)
            return chains.setdefault(self.chains.lower(chain, at_jump.scope), len(chains))

        tree = self.trees.lower(strategy_id(strategy.family or name), context, root, arrive)
        cohort = Constraint("positive", self.terms.one, strategy.span, Role.COHORT)
        if self.cohort:
            cohort = self.trees.bind_constraint("positive", self.cohort.size, context, Role.COHORT, forbid=PERSON)
        wtp = None
        if self.wtp:
            # Strategies are compared at one willingness to pay, so their own lets do not reach it.
            wtp = self.trees.bind_constraint("not negative", self.wtp, self.contexts[subgroup], Role.WTP, forbid=PERSON)
        tree, runs = _build_runs(tree, list(chains))
        self._check_inflows(runs)
        declared, cycle_length = trackers.declared(context), self.trees.cycle_length(context)
        arm = Arm(subgroup, name, strategy.title, cohort, tree, runs, wtp, declared, cycle_length=cycle_length)
        return replace(arm, family=strategy.family, factors=strategy.factors) if strategy.family else arm

    def _check_inflows(self, runs: tuple[ChainRun, ...]) -> None:
        entered = [run.chain for run in runs if run.reachable]
        for chain in entered:
            if chain.is_open and sum(other.name == chain.name for other in entered) > 1:
                message = "People arrive in this chain with different definitions, and newcomers could have either."
                hint = "Give each kind of person states of its own, or a subgroup, or tell them apart with a tracker."
                span = next(state.inflow.span for state in chain.states if state.inflow)
                self.binder.diagnostics.error("inflow", message, span, hint)

    def _lower_subgroup(self, name: str | None) -> Subgroup:
        if name is None:
            return Subgroup(None, None, None)
        subgroup, context = self.declarations.subgroups[name], self.contexts[name]
        weight = find_line(subgroup, s.Weight)
        if weight is None and any(other.lines(s.Weight) for other in self.declarations.file.lines(s.Subgroup)):
            message = f"`{name}` has no weight, so the subgroups are not pooled."
            self.binder.diagnostics.warn("no-weight", message, subgroup.name.span, "Add a line such as `weight 0.25`.")
        constraint = None
        if weight:
            constraint = self.trees.bind_constraint("not negative", weight.formula, context, Role.WEIGHT, forbid=PERSON)
        return Subgroup(name, subgroup.title, constraint, subgroup.family, subgroup.factors)

    def _lower_comparison(self) -> Comparison | None:
        compare, diagnostics, payoffs = self.compare, self.binder.diagnostics, list(self.declarations.payoffs)
        options = [line for line in self.declarations.lines if isinstance(line, s.Branch) and line.option]
        can_choose = compare and (self.wtp or not compare.cost)
        if options and not can_choose and not self.declarations.chains[None].has_faulty_line("com"):
            hint = "Add a line such as `compare cost per qaly wtp 50_000`, or `maximize qaly`."
            diagnostics.error("no-comparison", "Nothing says which option is the best.", options[0].span, hint)
        if self.wtp and not (compare and compare.cost):
            hint = "Add a line such as `compare cost per qaly` to the model."
            diagnostics.error("no-comparison", "A willingness to pay needs a cost to compare.", self.wtp.span, hint)
        if compare is None:
            return None
        unknown = [name for name in (compare.cost, compare.effect) if name and name.name not in payoffs]
        for name in unknown:
            declare = f"Declare it with `payoff {name.name}`, or choose {join_names(payoffs, 'or')}."
            hint = suggest(name.name, payoffs, declare)
            if name.name in self.declarations.outcomes:
                hint = f"`{name.name}` is an outcome, and only payoffs decide. Name a payoff."
            diagnostics.error("unknown-payoff", f"There is no payoff `{name.name}`.", name.span, hint)
        if compare.cost == compare.effect:
            hint = "Name a cost and an effect: `compare cost per qaly`."
            diagnostics.error("no-comparison", "This compares a payoff with itself.", compare.span, hint)
        if unknown:
            return None
        cost = payoffs.index(compare.cost.name) if compare.cost else None
        return Comparison(cost, payoffs.index(compare.effect.name), -1 if compare.averted else 1)


def _build_runs(tree: tuple[Step, ...], chains: list[Chain]) -> tuple[tuple[Step, ...], tuple[ChainRun, ...]]:
    """The tree with its entry points numbered, and the runs that it leads to."""
    entry_points: list[dict[EntryPoint, int]] = [{} for _ in chains]
    starts: list[set[int]] = [set() for _ in chains]
    steps, live = list(tree), set(live_steps(tree))
    for index, step in enumerate(tree):
        if step.run is not None and step.state is not None:
            numbers = entry_points[step.run]
            number = numbers.setdefault(EntryPoint(step.state, step.tracker_values), len(numbers))
            steps[index] = replace(step, entry_point=number)
            if index in live:
                starts[step.run].add(step.state)
    entered = {chain.name for chain, states in zip(chains, starts, strict=True) if states}
    for run, chain in enumerate(chains):
        if chain.name not in entered:  # newcomers join it all the same
            starts[run] = {entry_point.state for entry_point in chain.inflow_entry_points}
    runs = (ChainRun(chain, _live_states(chain, starts[i]), tuple(entry_points[i])) for i, chain in enumerate(chains))
    return tuple(steps), tuple(runs)


def live_steps(steps: tuple[Step, ...]) -> list[int]:
    """The steps that people can reach: those that no constant probability of 0 cuts off."""
    live = {0: None}
    for index, step in enumerate(steps):
        if step.parent in live and not (type(step.probability) is NumberTerm and not step.probability.value):
            live[index] = None
    return list(live)


def _live_states(chain: Chain, starts: set[int]) -> tuple[int, ...]:
    """The states that people can reach from these, or join by an inflow or a share."""
    live = starts | {index for index, state in enumerate(chain.states) if starts and (state.inflow or state.share)}
    return tuple(sorted(reachable(live, lambda index: (target for target, _ in chain.states[index].moves))))
