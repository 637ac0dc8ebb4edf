"""The 28 items of CHEERS 2022 (Husereau and others), in our words: what the model answers, and what it cannot."""

from collections.abc import Mapping
from dataclasses import dataclass

from sojourn.analysis.curves.curves import Curves
from sojourn.analysis.sensitivity.spare import find_spare_names
from sojourn.grammar.wording import join_words, plural
from sojourn.report.analyses import Analyses

# Each topic, with what the author must say where the model says nothing.
_ITEMS = (
    ("Title", "Make the title say that this is an economic evaluation, and of what."),
    ("Abstract", "Summarise the context, methods, results and other analyses under headings."),
    ("Background and objectives", "State the question, and the decision that it serves."),
    ("Health economic analysis plan", "Say whether there was a plan, and where to find it."),
    ("Study population", "Describe the people: their ages, circumstances and health."),
    ("Setting and location", "Say where the care is given, and what about that place matters."),
    ("Comparators", "Name what is compared, and say why."),
    ("Perspective", "Say whose costs and benefits count, and why."),
    ("Time horizon", "Say how long the outcomes are followed, and why."),
    ("Discount rate", "Give the rates, or say why there are none."),
    ("Selection of outcomes", "Name the measures of benefit and harm."),
    ("Measurement of outcomes", "Say how the outcomes were measured."),
    ("Valuation of outcomes", "Say whose preferences valued the outcomes, and by what method."),
    ("Measurement and valuation of resources and costs", "Say how resources were counted and priced."),
    ("Currency, price date and conversion", "Give the currency, the year of the prices, and any conversion."),
    ("Rationale and description of the model", "Describe the model, and say why it has this form."),
    ("Analytics and assumptions", "Say how data were transformed or extrapolated, and how the model was validated."),
    ("Heterogeneity", "Say how results might differ between subgroups: the model has none."),
    ("Distributional effects", "Say who gains and who loses, and whether any group was given priority."),
    ("Methods for uncertainty", "Say how uncertainty was studied: this report has no sensitivity analysis."),
    ("Approach to engagement", "Say how patients, the public and others shaped the study."),
    ("Study parameters", "List the inputs with their sources: the model declares no param."),
    ("Summary of main results", "Report the mean costs and outcomes."),
    ("Effect of uncertainty", "Say how uncertainty bears on the findings."),
    ("Effect of engagement", "Say what changed because patients and others took part."),
    ("Findings, limitations and generalisability", "Discuss the findings, their limits, and where else they hold."),
    ("Source of funding", "Say who paid, and what part they had in the study."),
    ("Conflicts of interest", "Declare the authors’ interests."),
)


@dataclass(frozen=True)
class ChecklistItem:
    """One item of the checklist, and how far the report answers it."""

    number: int
    topic: str
    answer: str  # empty if the model says nothing on it
    link: str  # the section that shows the answer
    left: str  # what the author must still say


def build_checklist(analyses: Analyses, overview: Mapping[str, str], *, audited: bool) -> list[ChecklistItem]:
    """The 28 items, each with what this model and report answer."""
    answers, items = _answers(analyses, overview, audited=audited), []
    for number, (topic, unanswered) in enumerate(_ITEMS, 1):
        answer, link, left = answers.get(number, ("", "", ""))
        items.append(ChecklistItem(number, topic, answer, link, left if answer else unanswered))
    return items


def _answers(analyses: Analyses, overview: Mapping[str, str], *, audited: bool) -> dict[int, tuple[str, str, str]]:
    """The `answer`, `link` and `left` of each item that a model can answer, by its number."""
    model = analyses.model
    spare = find_spare_names(model)
    params = [line for line in model.declarations.params for name in line.names if name.name not in spare]
    unsourced = sum(not line.source for line in params)
    methods = {}  # by the section that shows each
    if not isinstance(analyses.tornado, list):
        methods["tornado"] = "a tornado over the params’ ranges"
    if not isinstance(analyses.scenarios, list):
        methods["scenarios"] = plural(len(model.declarations.scenarios), "scenario")
    if not isinstance(analyses.psa, list):
        methods["psa"] = f"a PSA of {plural(analyses.psa_options.draws, 'draw')}"
    methods_link = next((section for section in ("psa", "tornado") if section in methods), "scenarios")
    cycle = overview.get("Cycle")
    clock = f"The cycle ({cycle}) and the timing ({overview.get('Timing')}). " if cycle else ""
    extrapolated = "The survival curves, extrapolated to the horizon. " if isinstance(analyses.curves, Curves) else ""
    checks = "The checker’s verdicts and the audit." if audited else "The checker’s verdicts."
    discounted = any(payoff.discount for payoff in model.declarations.payoffs.values())
    subgroups = overview.get("Subgroups", "")
    description = f"{overview['Kind']}, with its source in full."
    listed = f"{plural(len(params), 'param')}, with any range, distribution and source." if params else ""
    sources = f"Give the source of {plural(unsourced, 'param')} whose line names none." if unsourced else ""
    vary_clock = "Say what another discount rate or horizon would change, if no analysis here varies them."
    return {
        1: (model.title or "", "top", "Make sure that it names an economic evaluation, and what is compared."),
        5: (f"Subgroups: {subgroups}." if subgroups else "", "model", _ITEMS[4][1]),
        7: (overview.get("Strategies", ""), "model", "Say why these were chosen."),
        9: (overview.get("Horizon", ""), "model", "Say why that is long enough."),
        10: (overview.get("Yearly discount", "") if discounted else "", "model", "Say why these rates were chosen."),
        11: (overview.get("Outcomes", ""), "results", ""),
        16: (description, "model", "Say why it has this form, and where it is published."),
        17: (clock + extrapolated + checks, "curves" if extrapolated else "checks", _ITEMS[16][1]),
        18: ("Each subgroup is run and judged on its own." if subgroups else "", "results", ""),
        20: (f"The report has {join_words(methods.values())}." if methods else "", methods_link, ""),
        22: (listed, "inputs", sources),
        23: ("Each strategy’s totals." if model.program.payoffs else "", "results", ""),
        24: ("The results of those analyses." if methods else "", methods_link, vary_clock if clock else ""),
    }
