"""The model at a glance."""

from __future__ import annotations

from sojourn.compiler.pipeline import Compiled
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import joined, plural
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.printer import print_formula
from sojourn.render.text import extent

_MOST_NAMED = 3


def facts(compiled: Compiled) -> dict[str, str]:
    """Only those that apply to it."""
    declarations, program = compiled.declarations, compiled.program
    found = {
        "Kind": _kind(compiled),
        "Strategies": "; ".join(strategy.title for strategy in declarations.file.lines(s.Strategy)),
        "Subgroups": "; ".join(subgroup.title for subgroup in declarations.subgroups.values()),
        "Outcomes": "; ".join(payoff.label for payoff in program.payoffs),
        "Horizon": _horizon(compiled),
        "Cycle": _by_chain(_written(compiled, s.Cycle)),
        "Timing": _by_chain(_written(compiled, s.Timing)),
        "Yearly discount": _discounts(compiled),
    }
    return {name: text for name, text in found.items() if text}


def _kind(compiled: Compiled) -> str:
    chains = {run.chain.name: run.chain for arm in compiled.program.arms for run in arm.runs}.values()
    simulated = compiled.solved is None
    if not chains:
        return "A decision tree" + ", simulated person by person" * simulated
    kind = "microsimulation" if simulated else "Markov cohort model"
    kind = "partitioned survival model" if all(chain.partitioned for chain in chains) else kind
    states = plural(sum(len(chain.states) for chain in chains), "state")
    within = f" in {len(chains)} chains" * (len(chains) > 1)
    return f"A {kind} of {states}{within}" + ", which new people join" * any(chain.open for chain in chains)


def _written(compiled: Compiled, kind: type[s.Statement]) -> dict[str, list[str | None]]:
    """Each `horizon`, `cycle` or `timing` as written, with the chains that have it."""
    found: dict[str, list[str | None]] = {}
    for name, chain in compiled.declarations.chains.items():
        if chain.states:
            line = chain.setting(kind)
            found.setdefault(print_line(line).partition(" ")[2] if line else "1 year", []).append(name)
    return found


def _by_chain(found: dict[str, list[str | None]]) -> str:
    """The chains are named only where they differ."""
    if len(found) < 2:
        return next(iter(found), "")
    parts = []
    for text, chains in found.items():
        names = [name or "the main chain" for name in chains]
        parts.append(f"{plural(len(names), 'chain') if len(names) > _MOST_NAMED else joined(names)}: {text}")
    return "; ".join(parts)


def _horizon(compiled: Compiled) -> str:
    """With the cycles that each came to, as its formula may differ between arms."""
    found = {}
    for written, chains in _written(compiled, s.Horizon).items():
        cycles = sorted({count for run, count in compiled.cycles.items() if run.chain.name in chains})
        counted = written
        if cycles and compiled.solved:
            counted = f"{cycles[0]:,} to " * (len(cycles) > 1) + plural(cycles[-1], "cycle")
        found[written if written == counted else f"{written} ({counted})"] = chains
    return _by_chain(found)


def _discounts(compiled: Compiled) -> str:
    """The rates that the chains ran with, or the formula of one that changes over time."""
    program, found = compiled.program, []
    chains = [run.chain for arm in program.arms for run in arm.runs]
    for index, payoff in enumerate(compiled.declarations.payoffs.values() if chains else ()):
        rates = [rate for chain in chains if (rate := chain.discount_rates[index])]
        if payoff.discount is None:
            text = "none declared"
        elif any(rate.flags for rate in rates):
            text = print_formula(payoff.discount) + (", chained" if payoff.chained else "")
        else:
            text = extent(list(map(program.inputs.base.scalar, rates)), lambda value: f"{100 * value:.4g}%")
        found.append(f"{payoff.title}: {text}")
    formulas = (formula for line in compiled.declarations.file.walk() for formula in line.formulas())
    if any(isinstance(part, s.Call) and part.function.name == "discount" for each in formulas for part in each.walk()):
        found.append("some formulas call discount() themselves")
    return "; ".join(found)
