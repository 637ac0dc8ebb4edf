"""A checked model, and the ways to get one."""

from __future__ import annotations

import html
import math
import numbers
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from sojourn.compiler.graph import Graph
from sojourn.compiler.pipeline import Report, Request, compile_model
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Source, Span, listing, nearest, plural
from sojourn.grammar.files import MOST_SOURCE_BYTES, decode, read_bytes, source_of, too_large
from sojourn.grammar.parser import parse_formula
from sojourn.models import shipped
from sojourn.render.output import CallError, PathLike
from sojourn.results.base import Names
from sojourn.results.check import Check
from sojourn.results.matrix import Matrices, transitions_of
from sojourn.results.run import Results
from sojourn.results.trace import Traces
from sojourn.runtime.arrays import Array

if TYPE_CHECKING:
    from sojourn.results.diagram import Diagram

Formula = str | float
Changes = Mapping[str, Formula] | None


def load(path: PathLike, *, scenario: str | None = None, set: Changes = None, wtp: Formula | None = None) -> Model:
    """Read and check a `.sjn` file, or a shipped model by its name. Raises `ModelError` with every fault."""
    return Model(_changed(_read(path), scenario, set, wtp))


def loads(
    text: str, *, folder: PathLike = ".", scenario: str | None = None, set: Changes = None, wtp: Formula | None = None
) -> Model:
    """Read and check a model's text. Its data files are looked for in `folder`."""
    if len(text) > MOST_SOURCE_BYTES:
        raise too_large("<text>", MOST_SOURCE_BYTES)
    return Model(_changed(Request(source_of("<text>", text), Path(folder)), scenario, set, wtp))


def check(path: PathLike, *, scenario: str | None = None, set: Changes = None, wtp: Formula | None = None) -> Check:
    """Every error and warning, without raising. Unless one scenario is asked for, all are checked."""
    try:
        request = _changed(_read(path), scenario, set, wtp)
    except ModelError as fault:
        return Check(fault.diagnostics, {})
    report = compile_model(request)
    return Check(report.diagnostics + (_in_scenarios(request, report) if scenario is None else ()), report.verdicts)


class Model:
    """A model that passed its checks. It never changes: `set` and `scenario` give new ones."""

    __slots__ = ("_compiled", "_request")

    def __init__(self, request: Request) -> None:
        report = compile_model(request)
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
        return Model(_changed(self._request, self._request.scenario, definitions, None))

    def scenario(self, name: str | None) -> Model:
        """The model under this scenario, or under none."""
        return Model(replace(self._request, scenario=name))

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

    def trace(self, *, strategy: Names = None, subgroup: Names = None, chain: Names = None) -> Traces:
        """Head counts, payoffs and measures by cycle."""
        return Traces(self._compiled, strategy, subgroup, chain)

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
        from sojourn.results.diagram import Diagram  # Graphviz loads only for those who draw
        from sojourn.results.selection import Selection

        strategies, subgroups, chains = (
            [n] if isinstance(n, str) else [*(n or ())] for n in (strategy, subgroup, chain)
        )
        return Diagram(self._compiled, Selection(view, strategies, subgroups, chains, labels, stage, fold, root, depth))

    def _at(self, wtp: Formula | None) -> Model:
        return self if wtp is None else Model(_changed(self._request, self._request.scenario, None, wtp))

    def __repr__(self) -> str:
        declarations = self._compiled.declarations
        states = sum(len(chain.states) for chain in declarations.chains.values())
        strategies = plural(len(self.strategies), "strategy").replace("ys", "ies")
        counts = [strategies, plural(len(self.subgroups), "subgroup"), plural(states, "state")]
        return f"<Model {self.title or self._request.source.name!r}: {', '.join(c for c in counts if c[0] != '0')}>"

    def _repr_html_(self) -> str:
        warnings = "".join(f"<pre>{html.escape(str(warning))}</pre>" for warning in self.diagnostics)
        try:
            drawing = self.diagram()._repr_svg_()
        except ModelError as fault:
            drawing = f"<p>{html.escape(fault.diagnostics[0].message)}</p>"
        return f"<p><b>{html.escape(repr(self)[7:-1])}</b></p>{drawing}{warnings}"


def _read(path: PathLike) -> Request:
    name, file, models = str(path), Path(path), shipped()
    if name in models and not file.is_file():
        file, name = models[name], models[name].name
    try:
        content = read_bytes(file, MOST_SOURCE_BYTES)
    except ModelError as fault:
        near = nearest(name.removesuffix(".sjn"), models) or (
            name.removesuffix(".sjn") if file.stem in models else None
        )
        if near and fault.diagnostics[0].hint.startswith("Check its name and"):
            raise ModelError(replace(fault.diagnostics[0], hint=f"Did you mean the shipped model `{near}`?")) from None
        raise
    return Request(decode(name, content), file.parent, file=file)


def _changed(request: Request, scenario: str | None, changes: Changes, wtp: Formula | None) -> Request:
    overrides = {let.name.name: let for let in request.overrides}
    for written, value in (changes or {}).items():
        name = unicodedata.normalize("NFC", written)
        source = Source("--set", f"{name}={_text(value)}")
        formula = parse_formula(Span(source, len(name) + 1, len(source.text)))
        span = Span(source, 0, len(source.text))
        overrides[name] = s.Let(s.Name(name, span=Span(source, 0, len(name))), formula, span=span)
    if wtp is not None:
        source = Source("--wtp", _text(wtp))
        request = replace(request, wtp=parse_formula(Span(source, 0, len(source.text))))
    return replace(request, scenario=scenario, overrides=tuple(overrides.values()))


def _text(value: Formula) -> str:
    if isinstance(value, str):
        return value.replace("\n", " ")
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise CallError(f"{value!r} is not a number or a formula.")
    return repr(float(value)).removesuffix(".0")


def _in_scenarios(request: Request, base: Report) -> tuple[Diagnostic, ...]:
    """What each scenario adds to the faults of the base case."""
    known = {(diagnostic.code, diagnostic.span) for diagnostic in base.diagnostics}
    found = []
    for name in base.scenarios:
        for diagnostic in compile_model(replace(request, scenario=name)).diagnostics:
            if (diagnostic.code, diagnostic.span) not in known and diagnostic.code != "unused":
                known.add((diagnostic.code, diagnostic.span))
                found.append(replace(diagnostic, message=f"In the scenario `{name}`: {diagnostic.message}"))
    return tuple(found)
