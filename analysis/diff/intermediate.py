"""Run two versions alike, and the models between them: the old one with some of the changes applied."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sojourn.analysis.cea.groups import base_case_groups, build_groups
from sojourn.analysis.diff.pairs import LinePair, Pairing
from sojourn.analysis.diff.version_results import VersionResults
from sojourn.analysis.diff.versions import ModelVersion, ScenarioFlag, SetFlag, WtpFlag
from sojourn.analysis.executor import Executor
from sojourn.analysis.simulation.distributions import people_to_keep
from sojourn.analysis.simulation.people import choose_options, simulate_blocks
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.compiler.lowering.simulable import find_reasons_not_to_simulate
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError
from sojourn.runtime.engines.api import SimulationJob, SimulationRun
from sojourn.runtime.methods.batches import Totals, run_variations
from sojourn.runtime.passes.workload import estimate_workload

Applied = frozenset[LinePair]  # the lines that are taken from the new version
_MIN_CHANGES_TO_BATCH = 3


@dataclass(frozen=True)
class SimulationSettings:
    """Every version is simulated with the same people and the same random numbers."""

    people: int
    seed: int


@dataclass(frozen=True)
class VersionRunner:
    """Runs every version in the same way. If one must be simulated, so are all that can be, and their noise cancels."""

    simulation: SimulationSettings | None
    executor: Executor

    def run(self, model: CheckedModel, *, keep_people: bool = False) -> VersionResults:
        """Run the base case. `keep_people` keeps each person's payoffs, for standard errors."""
        program, base, arms = model.program, model.program.inputs.base, model.program.arms
        if self.simulation is None or (model.cohort_base_case and find_reasons_not_to_simulate(arms, ())):
            weights = Totals.of(program, arms, base, model.base_case.totals).weights
            return VersionResults.from_groups(base_case_groups(model, arms), weights)
        people, seed = self.simulation.people, self.simulation.seed
        run = SimulationRun(program, arms, choose_options(model, arms, people, seed, self.executor), seed)
        job = SimulationJob(run, people_to_keep(run) if keep_people else 0)
        block = simulate_blocks(model, job, people, self.executor)
        totals = Totals.of(program, arms, base, run.accounts(block.moments, base))
        by_person = {}
        for arm, kept in zip(arms, (kept for subgroup in block.kept for kept in subgroup), strict=True):
            size = base.scalar(arm.cohort.term)
            by_person[arm.subgroup, arm.strategy] = {p.name: kept[i] * size for i, p in enumerate(program.payoffs)}
        results = VersionResults.from_groups(build_groups(model, arms, totals), totals.weights)
        return replace(results, by_person=by_person)


class IntermediateModels:
    """Compiles and runs the old version with any set of changes applied.

    `changed` lists the pairs that differ and that a total could depend on. `numeric_changes` has the new values of
    those that only change numbers: they are run as one batch of parameter sets, rather than compiled one by one.
    """

    def __init__(self, pairing: Pairing, runner: VersionRunner) -> None:
        self.pairing, self._runner = pairing, runner
        applied = (*pairing.old.model.scenarios, *pairing.new.model.scenarios)
        self._scenarios = {each.family or each.name.name for each in applied}
        self._results: dict[Applied, VersionResults | None] = {}
        self._portable_lines: dict[int, s.Statement] = {}
        self.changed = list(self._find_changed(pairing.pairs))
        self.numeric_changes = {p: values for p in pairing.pairs if p.changes and (values := self._new_values(p))}
        can_batch = runner.simulation is None and len(self.numeric_changes) >= _MIN_CHANGES_TO_BATCH
        self._batch_model = self._compile_for_batch() if can_batch else None

    def results(self, applied: Applied) -> VersionResults | None:
        """As `run`, but cached, and from a batch where that is possible."""
        if applied not in self._results and self._batch_model and applied <= self.numeric_changes.keys():
            self._run_batch(self._batch_model, applied)
        if applied not in self._results:
            self._results[applied] = self.run(applied)
        return self._results[applied]

    def run(self, applied: Applied, *, keep_people: bool = False) -> VersionResults | None:
        """Compile and run one model. It gives None if that model is not valid."""
        model = self.compile(applied)
        try:
            return self._runner.run(model, keep_people=keep_people) if model else None
        except ModelError:
            return None

    def compile(self, applied: Applied, *, as_params: bool = False) -> CheckedModel | None:
        """Compile one model, if it is valid. `as_params` turns each constant whose number changes into a param."""
        old = self.pairing.old
        lines = []
        for pair in self.pairing.pairs:
            for line in self._lines(pair, applied):
                if as_params and pair in self.numeric_changes and isinstance(line, s.Let):
                    line = s.Param((line.name,), (line.formula,), span=line.span)
                lines.append(line)
        body = tuple(line for line in lines if not isinstance(line, SetFlag | ScenarioFlag | WtpFlag))
        request = replace(
            old.model.request,
            sources=replace(old.model.request.sources, confine=False),  # the new version has a folder of its own
            draft=replace(old.file, body=body),
            overrides=tuple(line for line in lines if isinstance(line, SetFlag)),
            scenarios=next((line.scenarios for line in lines if isinstance(line, ScenarioFlag)), ()),
            wtp=next((line.formula for line in lines if isinstance(line, WtpFlag)), None),
        )
        return check_model(request).model

    def _affects_totals(self, line: s.Statement) -> bool:
        if isinstance(line, s.Scenario):
            return line.name.name in self._scenarios
        return not isinstance(line, s.Measure | s.Target | s.Calibrate)

    def _find_changed(self, pairs: Sequence[LinePair]) -> Iterator[LinePair]:
        for pair in pairs:
            if self._affects_totals(pair.line):
                if pair.changes:
                    yield pair
                yield from self._find_changed(pair.children or ())

    def _lines(self, pair: LinePair, applied: Applied) -> list[s.Statement]:
        version, written = (self.pairing.new, pair.new) if pair in applied else (self.pairing.old, pair.old)
        lines = [self._prepare(line, version) for line in written if self._affects_totals(line)]
        if not lines or pair.children is None:
            return lines
        body: list[s.Statement] = []
        for child in pair.children:
            body += self._lines(child, applied)
        return [replace(lines[0], body=tuple(body))]

    def _prepare(self, line: s.Statement, version: ModelVersion) -> s.Statement:
        if not isinstance(line, s.Table | s.Param):
            return replace(line, body=tuple(filter(self._affects_totals, line.body)))
        if id(line) not in self._portable_lines:
            self._portable_lines[id(line)] = version.make_portable(line)
        return self._portable_lines[id(line)]

    def _new_values(self, pair: LinePair) -> dict[str, float]:
        """The new values, if this change only gives a param or a constant other numbers."""
        if not (pair.old and pair.new) or isinstance(pair.line, SetFlag):
            return {}
        old, new = pair.old[0], pair.new[0]
        if isinstance(old, s.Let) and isinstance(new, s.Let) and not old.parameters and not new.parameters:
            if isinstance(old.formula, s.Number) and isinstance(new.formula, s.Number):
                return {new.name.name: float(new.formula.value)}
        elif isinstance(old, s.Param) and isinstance(new, s.Param) and "." not in pair.where[0]:
            call = new.distribution
            formulas = new.values or (*(call.arguments if call else ()), *new.range)
            if not any(isinstance(part, s.Name) for formula in formulas for part in formula.walk()):
                inputs = self.pairing.new.model.program.inputs
                return {n.name: float(inputs.base.inputs[inputs.params[n.name][0]][0]) for n in new.names}
        return {}

    def _compile_for_batch(self) -> CheckedModel | None:
        """The old model with an input for each numeric change, if a batch of it agrees with compiling."""
        model, everything = self.compile(frozenset(), as_params=True), frozenset(self.numeric_changes)
        if model is None or model.cohort_base_case is None:
            return None
        # A constant is folded exactly and a param is not, which a `floor` could tell apart.
        self._run_batch(model, everything)
        batched = self._results.get(everything)
        compiled = self._results[everything] = self.run(everything)
        agree = batched.agrees(compiled) if batched and compiled else batched is compiled
        return model if agree else None

    def _run_batch(self, model: CheckedModel, applied: Applied) -> None:
        """Cache the results with these changes, and with each later numeric change applied in turn."""
        program, pairs = model.program, list(self.numeric_changes)
        later = pairs[max((index + 1 for index, pair in enumerate(pairs) if pair in applied), default=0) :]
        keys = [applied.union(later[:count]) for count in range(len(later) + 1)]
        params = program.inputs.params
        sets = [{params[name][0]: v for pair in key for name, v in self.numeric_changes[pair].items()} for key in keys]
        try:
            size = estimate_workload(program, program.arms, model.cycles).batch_size
            varied = run_variations(program, program.arms, sets, size, with_examples=False)
        except ModelError:  # past a limit, each is compiled on its own
            return
        groups, weights = build_groups(model, program.arms, varied.totals), varied.totals.weights
        for set_index, key in enumerate(keys):
            results = VersionResults.from_groups(groups, weights, set_index) if varied.valid[set_index] else None
            self._results.setdefault(key, results)
