"""What the checker found, whether or not the model can run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.grammar.diagnostics import Diagnostic
from sojourn.grammar.wording import plural
from sojourn.render.text import to_text

VERDICTS = {
    "proved": "proved to sum to 1",
    "numeric": "found to sum to 1 at every stage",
    "base_only": "summing to 1 at the base values only",
    "refuted": "not summing to 1",
}


@dataclass(frozen=True, repr=False)
class CheckResult:
    """`verdicts` gives each chance node's verdict, by its line."""

    diagnostics: tuple[Diagnostic, ...]
    verdicts: Mapping[int, str]
    needs_simulation: bool = False

    @property
    def ok(self) -> bool:
        return all(diagnostic.severity != "error" for diagnostic in self.diagnostics)

    def to_dict(self) -> dict[str, Any]:
        return {
            "nodes": [{"line": line, "verdict": verdict} for line, verdict in self.verdicts.items()],
            "needs_simulation": self.needs_simulation,
            "diagnostics": [diagnostic.to_dict() for diagnostic in self.diagnostics],
        }

    @property
    def summary(self) -> str:
        severities = Counter(diagnostic.severity for diagnostic in self.diagnostics)
        faults = f"{plural(severities['error'], 'error')}, {plural(severities['warning'], 'warning')}."
        counts = Counter(self.verdicts.values())
        nodes = ", ".join(f"{counts[verdict]:,} {words}" for verdict, words in VERDICTS.items() if counts[verdict])
        found = f"{faults} {plural(len(self.verdicts), 'chance node')}: {nodes}." if nodes else faults
        return to_text([found + " Run it with `sojourn simulate`." * self.needs_simulation])

    def __repr__(self) -> str:
        return "\n\n".join([*map(str, self.diagnostics), self.summary])
