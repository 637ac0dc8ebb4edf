"""The models between two versions: the old one, with some of the changes made."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from sojourn.analysis.cea.groups import build_groups
from sojourn.analysis.diff.pairs import LinePair, Pairing
from sojourn.analysis.diff.version_results import SimulationSettings, VersionResults
from sojourn.analysis.diff.versions import ModelVersion, ScenarioFlag, SetFlag, WtpFlag
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError
from sojourn.runtime.methods.batches import vary
from sojourn.runtime.passes.workload import workload

Made = frozenset[LinePair]
_LEAST_IN_A_BATCH = 3


class IntermediateModels:
    """`changed` lists the pairs that differ and that a total could depend on. `dials` are plain numbers among them."""

    def __init__(self, pairing: Pairing, sample: SimulationSettings | None) -> None:
        self.pairing, self.sample = pairing, sample
        self._scenarios = {*pairing.old.model.request.scenarios, *pairing.new.model.request.scenarios}
        self._known: dict[Made, VersionResults | None] = {}
        self._runnable: dict[int, s.Statement] = {}
        self.changed = list(self._changed(pairing.pairs))
        self.dials = {pair: values for pair in pairing.pairs if pair.changes and (values := self._values(pair))}
        self._dialled = self._with_dials() if sample is None and len(self.dials) >= _LEAST_IN_A_BATCH else None

    def figures(self, made: Made) -> VersionResults | None:
        """None if that model is not valid."""
        if made not in self._known and self._dialled and made <= self.dials.keys():
            self._turn(self._dialled, made)
        if made not in self._known:
            self._known[made] = self.run(made)
        return self._known[made]

    def run(self, made: Made, *, keep: bool = False) -> VersionResults | None:
        model = self._compile(made)
        try:
            return VersionResults.of(model, self.sample, keep=keep) if model else None
        except ModelError:
            return None

    def unchanged(self) -> CheckedModel | None:
        """The old model, under the names that the pairing gives it."""
        return self._compile(frozenset())

    def _counts(self, line: s.Statement) -> bool:
        if isinstance(line, s.Scenario):
            return line.name.name in self._scenarios
        return not isinstance(line, s.Measure | s.Target | s.Calibrate)

    def _changed(self, pairs: Sequence[LinePair]) -> Iterator[LinePair]:
        for pair in pairs:
            if self._counts(pair.line):
                yield from [pair] * bool(pair.changes)
                yield from self._changed(pair.below or ())

    def _compile(
        self, made: Made, edit: Callable[[LinePair, s.Statement], s.Statement] | None = None
    ) -> CheckedModel | None:
        old = self.pairing.old
        lines = [edit(p, line) if edit else line for p in self.pairing.pairs for line in self._lines(p, made)]
        request = replace(
            old.model.request,
            sources=replace(old.model.request.sources, confine=False),  # the new version has a folder of its own
            draft=replace(
                old.file, body=tuple(x for x in lines if not isinstance(x, SetFlag | ScenarioFlag | WtpFlag))
            ),
            overrides=tuple(line for line in lines if isinstance(line, SetFlag)),
            scenarios=next((line.scenarios for line in lines if isinstance(line, ScenarioFlag)), ()),
            wtp=next((line.formula for line in lines if isinstance(line, WtpFlag)), None),
        )
        return check_model(request).model

    def _lines(self, pair: LinePair, made: Made) -> list[s.Statement]:
        version, lines = (self.pairing.new, pair.new) if pair in made else (self.pairing.old, pair.old)
        own = [self._ready(line, version) for line in lines if self._counts(line)]
        if not own or pair.below is None:
            return own
        body: list[s.Statement] = []
        for inner in pair.below:
            body += self._lines(inner, made)
        return [replace(own[0], body=tuple(body))]

    def _ready(self, line: s.Statement, version: ModelVersion) -> s.Statement:
        if isinstance(line, s.Table | s.Param):
            key = id(line)
            return self._runnable.get(key) or self._runnable.setdefault(key, version.runnable(line))
        return replace(line, body=tuple(filter(self._counts, line.body)))

    def _values(self, pair: LinePair) -> dict[str, float]:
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

    def _with_dials(self) -> CheckedModel | None:
        """The old model with an input for each dial, so that one batch stands in for many compilations."""

        def as_param(pair: LinePair, line: s.Statement) -> s.Statement:
            if pair in self.dials and isinstance(line, s.Let):
                return s.Param((line.name,), (line.formula,), span=line.span)
            return line

        model, everything = self._compile(frozenset(), as_param), frozenset(self.dials)
        if model is None or model.solved is None:
            return None
        # A constant is folded exactly and a param is not, which a `floor` could tell apart.
        self._turn(model, everything)
        batched, alone = self._known.pop(everything, None), self._alone(everything)
        return model if (batched.agrees(alone) if batched and alone else batched is alone) else None

    def _alone(self, made: Made) -> VersionResults | None:
        self._known[made] = self.run(made)
        return self._known[made]

    def _turn(self, model: CheckedModel, made: Made) -> None:
        """Run this model, and those that come of turning the later dials one by one."""
        program, dials = model.program, list(self.dials)
        later = dials[max((index + 1 for index, pair in enumerate(dials) if pair in made), default=0) :]
        models = [made.union(later[:count]) for count in range(len(later) + 1)]
        index = program.inputs.params
        sets = [{index[name][0]: v for pair in own for name, v in self.dials[pair].items()} for own in models]
        try:
            varied = vary(program, program.arms, sets, workload(program, program.arms, model.cycles).sets)
        except ModelError:  # past a limit, each is compiled on its own
            return
        groups = build_groups(model, program.arms, varied.totals)
        for member, own in enumerate(models):
            found = VersionResults.of_groups(groups, varied.totals.weights, member) if varied.valid[member] else None
            self._known.setdefault(own, found)
