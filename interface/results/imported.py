"""An imported TreeAge model: its source, and an account of what was and was not carried over."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sojourn.analysis.errors import CallError
from sojourn.analysis.porting.importer import MICROSIMULATION, Doubt, Port, doubts
from sojourn.compiler.treeage.names import identifier
from sojourn.compiler.treeage.translation import with_table_files
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Source, Span
from sojourn.grammar.model_printer import print_model
from sojourn.grammar.wording import plural, shorten
from sojourn.render.output import PathLike, check_writable, format_of, write_file
from sojourn.render.text import wrap

_COUNTED = {
    s.Strategy: "strategies",
    s.Markov: "chains",
    s.State: "states",
    s.Subtree: "subtrees",
    s.Payoff: "payoffs",
    s.Param: "params",
    s.Let: "lets",
    s.Table: "tables",
    s.Track: "trackers",
    s.Trait: "traits",
}
_MOST_PLACES_SHOWN = 3


class ImportResult:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._saved_as: str | None = None

    @property
    def text(self) -> str:
        """The model, with every table written in place."""
        return self._port.request.source.text

    @property
    def ok(self) -> bool:
        """Whether the model runs as it is."""
        return self._port.report.model is not None

    @property
    def simulated(self) -> bool:
        """Whether it runs, but only as a simulation."""
        model = self._port.report.model
        return model is not None and model.solved is None

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The model's errors and warnings. Once it is saved, they name that file."""
        source = Source(self._saved_as or self._port.request.source.name, self.text)
        return tuple(
            replace(found, span=Span(source, found.span.start, found.span.end)) if found.line else found
            for found in self._port.report.diagnostics
            if found.code != "imported"
        )

    def save(self, path: PathLike, *, force: bool = False) -> list[Path]:
        """Write the `.sjn`, and its long tables as CSV beside it. No file is replaced unless `force` is given."""
        format_of(path, ["sjn"])
        model = Path(path)
        file, tables = with_table_files(self._port.translation.file, identifier(model.stem, "model"))
        texts = {model.with_name(name): text for name, text in tables.items()} | {model: print_model(file)}
        for target in reversed(texts):
            if not force and (target.is_symlink() or target.exists()):
                raise CallError(f"`{target}` already exists.", "Choose another name, or add `--force` to replace it.")
            check_writable(target, filter(None, [self._port.request.file]))
        for target, text in texts.items():
            write_file(target, text.encode())
        self._saved_as = str(path)
        return [*reversed(texts)]

    @cached_property
    def _doubts(self) -> list[Doubt]:
        return doubts(self._port)

    def _carried(self) -> dict[str, int]:
        kinds = Counter(type(line) for line in self._port.translation.file.walk())
        return {"nodes": len(self._port.document.nodes), **{name: kinds[kind] for kind, name in _COUNTED.items()}}

    def to_dict(self) -> dict[str, Any]:
        return {
            "carried": self._carried(),
            "simulated": self.simulated,
            "guesses": [
                {
                    "rule": d.guess.rule,
                    "paths": list(d.places),
                    "otherwise": d.guess.otherwise or None,
                    "change": d.change,
                    "tested": d.tested,
                }
                for d in self._doubts
            ],
            "not_carried": [{"path": where, "what": what} for where, what in self._port.translation.findings.losses],
            "diagnostics": [diagnostic.to_dict() for diagnostic in self.diagnostics],
        }

    def __repr__(self) -> str:
        nodes, *made = (
            f"{count:,} {name}" if count != 1 else f"1 {name.replace('ies', 'ys')[:-1]}"
            for name, count in self._carried().items()
            if count
        )
        guesses = [explained(doubt) for doubt in self._doubts]
        losses = [f"At {where}: {what}." for where, what in self._port.translation.findings.losses]
        untested = [] if self.ok else ["Most guesses cannot be tested until the model runs."]
        errors = sum(found.severity == "error" for found in self.diagnostics)
        sections = {
            "Carried over": [f"{nodes}, as {', '.join(made)}.", *[MICROSIMULATION] * self._port.translation.individual],
            "Rests on a guess about TreeAge": guesses + untested or ["Nothing that changes a result."],
            "Not carried over": losses or ["Nothing."],
        }
        lines = []
        for heading, entries in sections.items():
            lines += [heading, *(f"  {'  ' if i else '- '}{t}" for e in entries for i, t in enumerate(wrap(e, 76))), ""]
        verdict = "The model runs." if self.ok else f"The model does not run yet: it has {plural(errors, 'error')}."
        if self.simulated:
            verdict = "The model must be simulated: use `sojourn simulate`, or `sojourn psa --people`."
        return "\n".join([*lines, verdict])


def explained(doubt: Doubt) -> str:
    more = len(doubt.places) - _MOST_PLACES_SHOWN
    places = "; ".join([*map(shorten, doubt.places[:_MOST_PLACES_SHOWN]), *[f"{more:,} more"] * (more > 0)])
    effect = "the model would not run"
    if doubt.change is not None:
        percent = 100 * doubt.change
        effect = f"a total would change by {percent:{',.0f' if percent >= 10 else '.2g'}}%"
    verdict = f"If {doubt.guess.otherwise}, {effect}. "
    if not doubt.tested:
        verdict = f"Untested, as that takes a simulation: the results may differ if {doubt.guess.otherwise}. "
    return f"{doubt.guess.rule} {verdict * bool(doubt.guess.otherwise)}At {places}."
