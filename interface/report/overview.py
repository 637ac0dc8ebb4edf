"""The table that opens the section on the model: its kind, strategies, outcomes and settings."""

from sojourn.analysis.formatting import format_range, join_parts
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.families import describe_family
from sojourn.grammar import syntax as s
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.printer import print_formula
from sojourn.grammar.wording import join_words, plural

_MAX_NAMED = 3  # more chains are only counted
_EVENTS = {"upfront": "At the start of each cycle in", "entry": "On entering", "exit": "On leaving"}


def build_overview(model: CheckedModel) -> dict[str, str]:
    """Each text by its heading. Those that the model lacks are left out."""
    declarations, program = model.declarations, model.program
    texts = {
        "Kind": _kind(model),
        "Strategies": "; ".join(
            describe_family(line, declarations.strategies) for line in declarations.file.lines(s.Strategy)
        ),
        "Subgroups": "; ".join(
            describe_family(line, declarations.subgroups) for line in declarations.file.lines(s.Subgroup)
        ),
        "Outcomes": "; ".join(named.label for named in program.reported),
        "Horizon": _horizon(model),
        "Cycle": _by_chain(_written(model, s.Cycle)),
        "Timing": _by_chain(_written(model, s.Timing)),
        "Paid without weights": _events(model),
        "Moves": _moves(model),
        "Yearly discount": _discounts(model),
    }
    return {name: text for name, text in texts.items() if text}


def _kind(model: CheckedModel) -> str:
    chains = {run.chain.name: run.chain for arm in model.program.arms for run in arm.runs}.values()
    simulated = model.cohort_base_case is None
    if not chains:
        return "A decision tree, simulated person by person" if simulated else "A decision tree"
    kind = "microsimulation" if simulated else "Markov cohort model"
    kind = "partitioned survival model" if all(chain.partitioned for chain in chains) else kind
    states = plural(sum(len(chain.states) for chain in chains), "state")
    within = f" in {len(chains)} chains" if len(chains) > 1 else ""
    joiners = ", which new people join" if any(chain.is_open for chain in chains) else ""
    return f"A {kind} of {states}{within}{joiners}"


def _written(model: CheckedModel, kind: type[s.Statement]) -> dict[str, list[str | None]]:
    """Each `horizon`, `cycle` or `timing` as written, with the chains that have it."""
    texts: dict[str, list[str | None]] = {}
    for name, chain in model.declarations.chains.items():
        if chain.states:
            line = chain.setting(kind)
            texts.setdefault(print_line(line).partition(" ")[2] if line else "1 year", []).append(name)
    return texts


def _by_chain(texts: dict[str, list[str | None]]) -> str:
    """One text for a setting. It names the chains only if they differ."""
    if len(texts) < 2:
        return next(iter(texts), "")
    parts = []
    for text, chains in texts.items():
        names = [name or "the main chain" for name in chains]
        parts.append(f"{plural(len(names), 'chain') if len(names) > _MAX_NAMED else join_words(names)}: {text}")
    return "; ".join(parts)


def _horizon(model: CheckedModel) -> str:
    """The horizon as written, and the cycles that it came to, which may differ between arms."""
    texts = {}
    for written, chains in _written(model, s.Horizon).items():
        cycles = sorted({count for run, count in model.cycles.items() if run.chain.name in chains})
        counted = written
        if cycles and model.cohort_base_case:
            counted = join_parts(" to ", f"{cycles[0]:,}" if len(cycles) > 1 else "", plural(cycles[-1], "cycle"))
        texts[written if written == counted else f"{written} ({counted})"] = chains
    return _by_chain(texts)


def _events(model: CheckedModel) -> str:
    """The payoffs that states pay in full, whatever the timing."""
    texts = []
    for event, phrase in _EVENTS.items():
        paid = [
            (state.title, pay.name)
            for chain in model.declarations.chains.values()
            for state in chain.states.values()
            for pay in state.lines(s.Pay)
            if pay.when == event
        ]
        if paid:
            states, payoffs = (list(dict.fromkeys(names)) for names in zip(*paid, strict=True))
            where = plural(len(states), "state") if len(states) > _MAX_NAMED else join_words(states)
            texts.append(f"{phrase} {where}: {', '.join(payoffs)}.")
    return " ".join(texts)


def _moves(model: CheckedModel) -> str:
    """The point of the cycle to which moves are discounted, in the chains where that changes a payoff."""
    texts: dict[str, list[str | None]] = {}
    for chain in dict.fromkeys(run.chain for arm in model.program.arms for run in arm.runs):
        paid = {payoff for state in chain.states for payoff, _ in state.flows}
        paid |= {r.payoff for state in chain.states for r in (*state.rewards_on("entry"), *state.rewards_on("exit"))}
        if any(chain.discounts[payoff] for payoff in paid):
            names = texts.setdefault(f"payoffs are discounted to the {chain.moves_at} of the move's cycle", [])
            names += [] if chain.name in names else [chain.name]
    return _by_chain(texts)


def _discounts(model: CheckedModel) -> str:
    """The rates that the chains ran with, or the formula of one that changes over time."""
    program, texts = model.program, []
    chains = [run.chain for arm in program.arms for run in arm.runs]
    for index, payoff in enumerate(model.declarations.payoffs.values() if chains else ()):
        rates = [rate for chain in chains if (rate := chain.discount_rates[index])]
        if payoff.discount is None:
            text = "none declared"
        elif any(rate.flags for rate in rates):
            text = print_formula(payoff.discount) + (", chained" if payoff.chained else "")
        else:
            text = format_range(list(map(program.inputs.base.scalar, rates)), lambda value: f"{100 * value:.4g}%")
        texts.append(f"{payoff.title}: {text}{', in steps of a year' if payoff.yearly else ''}")
    parts = (part for line in model.declarations.file.walk() for formula in line.formulas() for part in formula.walk())
    if any(isinstance(part, s.Call) and part.function.name == "discount" for part in parts):
        texts.append("some formulas call discount() themselves")
    return "; ".join(texts)
