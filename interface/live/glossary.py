"""What the built-in names mean, gathered from the runtime's tables for hover, completion and the reference."""

from typing import NamedTuple

from sojourn.runtime.ir.curve_kinds import CURVE_SIGNATURES
from sojourn.runtime.ir.distributions import FAMILIES, Family
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.likelihoods import LIKELIHOODS


class GlossaryEntry(NamedTuple):
    """How to write one built-in name, and what it means."""

    signatures: list[str]
    description: str
    example: str


def _entries(*rows: tuple[str, str, str]) -> dict[str, GlossaryEntry]:
    """Entries for the names that the binder handles itself, and that therefore have no row in the runtime's tables."""
    return {name: GlossaryEntry([name], description, example) for name, description, example in rows}


def _family_entry(name: str, family: Family) -> GlossaryEntry:
    written = (form for form in family.forms if "low" not in form)  # a bare name takes `low` from the param's range
    signatures = [f"{name}({', '.join(f'{key}=' for key in form)})" for form in written]
    return GlossaryEntry(signatures, family.description, family.example)


_CLOCKS = _entries(
    ("_stage", "The cycles completed, from 0. It is 0 outside a chain.", "40 + _stage"),
    ("_time", "`_stage` in years.", "exp(-0.1 * _time)"),
    ("_cycle_length", "One cycle in years.", "1200 * _cycle_length"),
    ("_tunnel", "1 in the first cycle in a state, and 1 more for each jump from that state to itself.", "_tunnel <= 3"),
)
# fmt: off
_SPECIAL_FUNCTIONS = _entries(
    ("count", "The people in these states or groups at the start of this cycle.", "count(Well, Sick)"),
    ("sum", "The sum over whole numbers, or over a table's keys.", "sum(k ^ 2 for k in 1 .. 6)"),
    ("product", "The product over whole numbers, or over a table's keys.", "product(1 - k / 10 for k in 1 .. 3)"),
    ("cumulative", "The sum of a formula over the stages before this one.", "cumulative(0.1 * _cycle_length)"),
    ("paid_last_cycle", "In `horizon until`: what the chain paid of a payoff in the cycle just ended, discounted.",
        "paid_last_cycle(qaly) < 0.001"),
    ("paid_so_far", "In `horizon until`: what the chain paid of a payoff in all cycles so far, discounted.",
        "paid_so_far(cost) > 50_000"),
    ("untranslated", "What an import could not carry over. Write what it means in its place.",
        'untranslated("original", "why")'),
)
_JOINT_DISTRIBUTIONS = _entries(
    ("dirichlet", "Shares that sum to 1: `dirichlet(n=50)` beside their values, or a count for each.",
        "dirichlet(3, 8, 3)"),
    ("mvnormal", "Correlated normal values: `mvnormal(cov=[[…], […]])` beside their means.",
        "mvnormal(cov=[[4, 1], [1, 2]])"),
)
_JOINT_DISTRIBUTIONS["draws"] = GlossaryEntry(
    ['draws("FILE", sheet=, columns=, index=)'],
    "Whole rows of a file, whose columns have the params' names or those in `columns`. `index` names a CODA index.",
    'draws("fits.xlsx", sheet="Men")',
)
# fmt: on
_FUNCTIONS = {name: GlossaryEntry([row.signature], row.description, row.example) for name, row in FUNCTIONS.items()}
_CURVES = {name: GlossaryEntry([row.signature], row.description, row.example) for name, row in CURVE_SIGNATURES.items()}
_FAMILIES = {name: _family_entry(name, family) for name, family in FAMILIES.items()}

# By namespace and then by name: `normal` is both a distribution and a likelihood.
GLOSSARY = {
    "clock": _CLOCKS,
    "function": _FUNCTIONS | _SPECIAL_FUNCTIONS | _CURVES,
    "distribution": _FAMILIES | _JOINT_DISTRIBUTIONS,
    "likelihood": {
        name: GlossaryEntry([f"{name}({row.spread}=)"], row.description, row.example)
        for name, row in LIKELIHOODS.items()
    },
}
