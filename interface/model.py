"""A checked model, and the ways to get one."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from sojourn.compiler.checks.fitting import fitting_warnings
from sojourn.compiler.graph import Graph
from sojourn.compiler.pipeline import Report, Request, added_by, compile_model
from sojourn.grammar.diagnostics import Diagnostic, ModelError, listing, plural
from sojourn.grammar.files import MOST_SOURCE_BYTES, source_of, too_large
from sojourn.loading import Changes, Formula, changed, compile_file, port_file
from sojourn.render.output import CallError, PathLike
from sojourn.results.base import Names
from sojourn.results.check import Check
from sojourn.results.crew import Crew
from sojourn.results.matrix import Matrices, transitions_of
from sojourn.results.probabilistic.information import ParamGroups
from sojourn.results.probabilistic.psa import Psa, Settings
from sojourn.results.run import Results
from sojourn.results.sensitivity.knobs import Limits
from sojourn.results.sensitivity.scenarios import Scenarios
from sojourn.results.sensitivity.sweep import Sweep
from sojourn.results.sensitivity.threshold import Thresholds
from sojourn.results.sensitivity.tornado import Tornado
from sojourn.results.simulated.simulation import Simulation
from sojourn.results.trace import Traces
from sojourn.runtime.arrays import Array

if TYPE_CHECKING:
    from sojourn.results.calibrated.calibration import Calibration
    from sojourn.results.diagrams.diagram import Diagram
    from sojourn.results.imported import Imported
    from sojourn.review.audit.audit import Audit
    from sojourn.review.diff.diff import Diff
    from sojourn.review.report.page import Page
    from sojourn.review.workbook.workbook import Workbook

Params = str | Iterable[str] | Mapping[str, Limits]


def load(
    path: PathLike, *, scenario: Names = None, set: Changes = None, wtp: Formula | None = None, confine: bool = False
) -> Model:
    """Read and check a `.sjn` or `.trex` file, or a shipped model by name. Raises `ModelError` with every fault.

    Several scenarios apply in order. With `confine`, data files from outside the model's folder are refused.
    """
    return Model(*compile_file(path, scenario, set, wtp, confine))


def loads(
    text: str,
    *,
    folder: PathLike = ".",
    scenario: Names = None,
    set: Changes = None,
    wtp: Formula | None = None,
    confine: bool = False,
) -> Model:
    """Read and check a model's text. Its data files are looked for in `folder`."""
    if len(text) > MOST_SOURCE_BYTES:
        raise too_large("<text>", MOST_SOURCE_BYTES)
    return Model(changed(Request(source_of("<text>", text), Path(folder), confine=confine), scenario, set, wtp))


def check(
    path: PathLike, *, scenario: Names = None, set: Changes = None, wtp: Formula | None = None, confine: bool = False
) -> Check:
    """Every error and warning, without raising. Unless scenarios are named, each is checked on its own."""
    try:
        request, report = compile_file(path, scenario, set, wtp, confine)
    except ModelError as fault:
        return Check(fault.diagnostics, {})
    unchecked = () if request.scenarios else report.scenarios
    others = {name: compile_model(replace(request, scenarios=(name,))) for name in unchecked}
    simulated = bool(report.compiled and report.compiled.program.obstacles)
    found = report.diagnostics + added_by(others, report.diagnostics)
    return Check(found + (fitting_warnings(report.compiled) if report.compiled else ()), report.verdicts, simulated)


def import_treeage(path: PathLike) -> Imported:
    """Translate a TreeAge `.trex` file. It raises `ModelError` only if the file cannot be read as one."""
    from sojourn.results.imported import Imported

    return Imported(port_file(Path(path), None, None, None))


class Model:
    """A model that passed its checks. It never changes: `set` and `scenario` give new ones."""

    __slots__ = ("_compiled", "_request")

    def __init__(self, request: Request, report: Report | None = None) -> None:
        report = report or compile_model(request)
        if report.compiled is None:
            raise ModelError(*report.diagnostics)
        self._request, self._compiled = request, report.compiled

    @property
    def title(self) -> str | None:
        return self._compiled.title

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """Its warnings."""
        return self._compiled.diagnostics

    @property
    def graph(self) -> Graph:
        """The model as a frozen networkx `MultiDiGraph`, with its subtrees expanded."""
        return self._compiled.graph

    @property
    def strategies(self) -> tuple[str, ...]:
        return tuple(self._compiled.declarations.strategies)

    @property
    def subgroups(self) -> tuple[str, ...]:
        return tuple(self._compiled.declarations.subgroups)

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self._compiled.declarations.scenarios)

    def set(self, /, **definitions: Formula) -> Model:
        """The model with these top-level params or lets replaced by numbers or formulas."""
        return Model(changed(self._request, self._request.scenarios, definitions, None))

    def scenario(self, name: Names) -> Model:
        """The model under this scenario, under several in order, or under none."""
        return Model(changed(self._request, name, None, None))

    def run(
        self,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
        against: str | None = None,
        by_state: bool = False,
    ) -> Results:
        """Totals, the frontier and the winner."""
        return Results(self._at(wtp)._compiled, strategy, subgroup, against, by_state)

    def trace(
        self,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        chain: Names = None,
        people: int | None = None,
        seed: int = 1,
    ) -> Traces:
        """Head counts, payoffs and measures by cycle: of the cohort, or of a simulation of so many `people`."""
        return Traces(self._compiled, strategy, subgroup, chain, people, seed)

    def matrix(
        self,
        stage: int = 0,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        chain: Names = None,
        symbolic: bool = False,
        tunnel: int | None = None,
    ) -> Matrices:
        """Each arm's transition matrix at one stage, as numbers or as formulas."""
        return Matrices(
            self._compiled, transitions_of(self._compiled, strategy, subgroup, chain), stage, symbolic, tunnel
        )

    def matrices(
        self,
        strategy: str | None = None,
        subgroup: str | None = None,
        *,
        chain: str | None = None,
        arrival: int | None = None,
        tunnel: int | None = None,
    ) -> Array:
        """One arm's transition matrices, of the shape (cycles, states, states)."""
        found = transitions_of(self._compiled, strategy, subgroup, chain)
        for keyword, names in (
            ("strategy", [part.arm.strategy for part in found]),
            ("subgroup", [part.arm.subgroup for part in found]),
            ("chain", [part.run.chain.name for part in found]),
        ):
            if len(choices := dict.fromkeys(names)) > 1:
                raise CallError(
                    f"Say which {keyword}.", f"Pass `{keyword}=` with {listing(filter(None, choices), 'or')}."
                )
        if (arrival is None and len(found) > 1) or arrival not in (None, *range(1, len(found) + 1)):
            ways = "; ".join(f"{number} for {part.arrivals[0]}" for number, part in enumerate(found, 1))
            raise CallError("Say which arrival: each has its own definitions.", f"Pass `arrival=` with {ways}.")
        part = found[(arrival or 1) - 1]
        return part.numbers(range(part.cycles), tunnel)

    def diagram(
        self,
        view: Literal["states", "tree"] | None = None,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        chain: Names = None,
        labels: Literal["formula", "value", "none"] | None = None,
        stage: int | None = None,
        fold: Literal["loops", "absorbing", "both", "none"] | None = None,
        root: str | None = None,
        depth: int | None = None,
    ) -> Diagram:
        """The states and their transitions, or the rolled-back tree, which is the default where there is no chain.

        `labels` says how probabilities are shown, and a `stage` implies values. `fold` replaces self-loops or arrows
        into absorbing states by a note. `root` (a strategy, state or chain) and `depth` draw only a part.
        """
        from sojourn.results.diagrams.diagram import Diagram  # Graphviz loads only for those who draw
        from sojourn.results.diagrams.selection import Selection

        strategies, subgroups, chains = (
            [n] if isinstance(n, str) else [*(n or ())] for n in (strategy, subgroup, chain)
        )
        return Diagram(self._compiled, Selection(view, strategies, subgroups, chains, labels, stage, fold, root, depth))

    def tornado(
        self,
        *,
        on: str | None = None,
        strategy: str | None = None,
        against: str | None = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
        top: int = 12,
    ) -> Tornado:
        """Each param at the ends of its range, followed on `net_benefit`, `icer` or a payoff."""
        return Tornado(self._at(wtp)._compiled, on, strategy, against, subgroup, top)

    def sweep(
        self,
        params: Params,
        *,
        steps: int | None = None,
        on: str | None = None,
        against: str | None = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
    ) -> Sweep:
        """One param or two over a grid. A mapping gives each another range, as `(low, high)`."""
        return Sweep(self._at(wtp)._compiled, _ranges(params), steps, on, against, subgroup)

    def threshold(self, params: Params, *, subgroup: Names = None, wtp: Formula | None = None) -> Thresholds:
        """Every value of each param at which the best strategy changes."""
        return Thresholds(self._at(wtp)._compiled, _ranges(params), subgroup)

    def run_scenarios(
        self, *, strategy: Names = None, subgroup: Names = None, wtp: Formula | None = None, against: str | None = None
    ) -> Scenarios:
        """The base case and every scenario, side by side."""
        base = self._at(wtp)
        base = base.scenario(None) if base._request.scenarios else base
        reports = {name: compile_model(replace(base._request, scenarios=(name,))) for name in self.scenarios}
        added = added_by(reports, base.diagnostics)
        cases = [report.compiled for report in reports.values() if report.compiled]
        if len(cases) < len(reports):
            raise ModelError(*base.diagnostics, *added)
        return Scenarios([base._compiled, *cases], added, strategy, subgroup, against)

    def psa(
        self,
        draws: int = 10_000,
        seed: int = 1,
        *,
        invalid: str = "stop",
        evppi: ParamGroups = None,
        rank: bool = False,
        against: str | None = None,
        max_wtp: float | None = None,
        people: int | None = None,
        workers: int | None = None,
        cluster: str | None = None,
        strategy: Names = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
    ) -> Psa:
        """Probabilistic sensitivity analysis. Invalid draws raise `ModelError`, unless `invalid` is `"drop"`.

        With `people`, each draw is a simulation of that many.
        """
        settings = Settings(draws, seed, invalid, evppi, rank, against, max_wtp, people, Crew(workers, cluster))
        return Psa(self._at(wtp)._compiled, settings, strategy, subgroup)

    def simulate(
        self,
        people: int = 100_000,
        seed: int = 1,
        *,
        histories: int = 0,
        against: str | None = None,
        workers: int | None = None,
        cluster: str | None = None,
        strategy: Names = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
    ) -> Simulation:
        """Microsimulation, with standard errors. `histories` asks for the lives of the first few people."""
        compiled, crew = self._at(wtp)._compiled, Crew(workers, cluster)
        return Simulation(compiled, people, seed, histories, against, crew, strategy, subgroup)

    def calibrate(
        self,
        seed: int = 1,
        *,
        method: str = "smc",
        samples: int = 1_000_000,
        draws: int = 10_000,
        workers: int | None = None,
        cluster: str | None = None,
    ) -> Calibration:
        """Fit the params on the `calibrate` line to the targets, by the adaptive method `smc` or by `sir`."""
        from sojourn.results.calibrated import calibration, posterior

        settings = posterior.Settings.checked(method, samples, draws, seed, Crew(workers, cluster))
        return calibration.Calibration(self._compiled, settings)

    def report(
        self,
        draws: int = 10_000,
        seed: int = 1,
        *,
        people: int | None = None,
        invalid: str = "stop",
        dead: Names = None,
        qaly: Names = None,
        cost: Names = None,
        workers: int | None = None,
    ) -> Page:
        """One self-contained HTML page. With no `draws`, it has no PSA. The last names are the audit's."""
        from sojourn.review.audit.audit import Roles
        from sojourn.review.report.page import Page

        return Page(self._compiled, draws, seed, people, invalid, Roles(dead, qaly, cost), Crew(workers, None))

    def workbook(self) -> Workbook:
        """The model as a workbook with live formulas. What that cannot hold raises `ModelError`."""
        from sojourn.review.workbook.workbook import Workbook

        return Workbook(self._compiled)

    def audit(
        self,
        *,
        dead: Names = None,
        qaly: Names = None,
        cost: Names = None,
        draws: int = 2000,
        people: int | None = None,
        seed: int = 1,
    ) -> Audit:
        """Black-box tests. The `dead` states, and the payoffs in QALYs and in money, are inferred if not given."""
        from sojourn.review.audit.audit import Audit, Roles

        return Audit(self._compiled, Roles(dead, qaly, cost), draws, people, seed)

    def diff(self, new: Model, *, people: int | None = None, seed: int = 1) -> Diff:
        """What changed in meaning from this model to the `new` one, and what that did to the results."""
        from sojourn.review.diff.diff import Diff

        return Diff(self._compiled, new._compiled, people, seed)

    def _at(self, wtp: Formula | None) -> Model:
        return self if wtp is None else Model(changed(self._request, self._request.scenarios, None, wtp))

    def __repr__(self) -> str:
        declarations = self._compiled.declarations
        states = sum(len(chain.states) for chain in declarations.chains.values())
        strategies = plural(len(self.strategies), "strategy")
        counts = [strategies, plural(len(self.subgroups), "subgroup"), plural(states, "state")]
        return f"<Model {self.title or self._request.source.name!r}: {', '.join(c for c in counts if c[0] != '0')}>"

    def _repr_html_(self) -> str:
        warnings = "".join(f"<pre>{html.escape(str(warning))}</pre>" for warning in self.diagnostics)
        try:
            drawing = self.diagram()._repr_svg_()
        except ModelError as fault:
            drawing = f"<p>{html.escape(fault.diagnostics[0].message)}</p>"
        return f"<p><b>{html.escape(repr(self)[7:-1])}</b></p>{drawing}{warnings}"


def _ranges(params: Params) -> Mapping[str, Limits]:
    return params if isinstance(params, Mapping) else dict.fromkeys([params] if isinstance(params, str) else params)
