"""What the language's own words mean. The grammar and the runtime's tables say which words there are."""

from sojourn.runtime.ir.distributions import FAMILIES
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.likelihoods import LIKELIHOODS

_KEYWORDS = {
    "sojourn": "The version of the language that this file is written in.",
    "title": "The model's name, for tables and diagrams.",
    "cohort": "The number of people who enter each strategy.",
    "payoff": "Declares something that is summed over the cohort, such as costs or QALYs.",
    "discount": "The yearly rate at which this payoff is discounted.",
    "chained": "Each cycle is discounted at its own rate, and the factors multiply. For a rate that changes over time.",
    "compare": "Judges strategies by a cost per effect: `compare cost per qaly wtp 50_000`.",
    "per": "Divides: a cost by an effect, an amount by a time, or a table's values by a number.",
    "averted": "Less of this effect is better.",
    "wtp": "The willingness to pay for one unit of the effect.",
    "maximize minimize": "Judges strategies by one payoff alone.",
    "measure over": "A series over the cycles, for traces and targets. `A over B` is pooled as ΣA / ΣB.",
    "param": "An input, with one value for the whole model. Sensitivity analyses move it.",
    "range": "How far a tornado or a sweep moves this param: `range 0.1 .. 0.3` or `range ±20%`.",
    "source": "Where this value comes from.",
    "let": "A formula, worked out where it is used, with the innermost definitions on the way there.",
    "table": "Rows of values, read by a key: `life.risk[age]`.",
    "from sheet": "The file, and in a workbook the sheet, that holds this table.",
    "interpolate": "Draws straight lines between the table's rows.",
    "clamp": "A key outside the table reads the nearest row.",
    "strategy": "One of the alternatives that are compared, and the root of its tree.",
    "subgroup": "People with lets of their own. Every strategy runs in every subgroup.",
    "weight": "This subgroup's part in the pooled result.",
    "scenario": "Lets that apply only with `--scenario`.",
    "subtree": "Branches that are used in several places. Its arguments are formulas or jump targets.",
    "markov": "A named chain, with states and settings of its own.",
    "cycle cycles": "One step of a chain. `cycle 1 month` sets its length.",
    "year years month months week weeks day days": "A unit of time. A year has 12 months, or 365.25 days.",
    "horizon until": "How long the chain runs: for a time, or `until` a condition holds.",
    "timing": "When in a cycle the states' payoffs are counted.",
    "start": "Who begins where. After `timing`, payoffs are counted at the start of each cycle.",
    "end": "Payoffs are counted at the end of each cycle.",
    "half_cycle": "The half-cycle correction: the first and the last stage count by half.",
    "simpson": "The stages are weighted by Simpson's rule.",
    "within_cycle": "A cycle's payoffs go to the mean of its people at its start and at its end.",
    "weights": "Each stage counts with this weight.",
    "state": "A state of the chain, with its payoffs and its branches.",
    "absorbing": "Nobody leaves this state.",
    "group": "A set of states, for `count` and for diagrams.",
    "track in": "Declares a tracker, which each person carries. With `in 0 .. 3`, it stops at those limits.",
    "set": "Changes a tracker, for this node's payoffs and all below it.",
    "trait each": "A value drawn once for each person, or anew with `each cycle`.",
    "calibrate": "The params that `sojourn calibrate` fits. Their distributions are the priors.",
    "target by where": "An observed value of a measure: `by` the rows of a table, in the cycles `where` that holds.",
    "entry": "Paid on every jump into this state from elsewhere.",
    "initial final": "Replaces this payoff's amount at the first, or the last, stage. It is not weighted.",
    "option": "A choice in the tree. The option that is best by `compare` is taken.",
    "branches normalize unchecked": "`normalize` divides the branches by their sum. `unchecked` lets them be anything.",
    "tunnels": "`_tunnel` stops counting here.",
    "inflow": "The people who join this state at the end of each cycle.",
    "share": "This state's part of the cohort at `_time`, in place of branches.",
    "at rate": "A yearly hazard, which competes with those of its siblings.",
    "and or not": "Joins or turns conditions. A condition is 1 or 0, and any number but 0 is true.",
}
_BUILT_IN = {
    "_stage": "The cycles completed, from 0. It is 0 outside a chain.",
    "_time": "`_stage` in years.",
    "_cycle_length": "One cycle in years.",
    "_tunnel": "1 in the first cycle in a state, and 1 more for each jump from that state to itself.",
    "count": "The people in these states or groups at the start of this cycle.",
    "untranslated": "What an import could not carry over. Write what it means in its place.",
    "if": "The second value if the condition holds, or else the third.",
    "choose": "The value of this number, counted from 1.",
    "min max": "The least, or the greatest, of the values.",
    "abs": "The value without its sign.",
    "sqrt": "The square root.",
    "exp": "e to this power.",
    "ln log10": "The logarithm: `ln` is the natural one, and `log10` has base 10.",
    "floor ceil trunc": "Rounds to a whole number: `floor` down, `ceil` up, and `trunc` towards zero.",
    "round": "Rounds, taking halves away from zero.",
    "mod": "What is left of a after dividing by b.",
    "logit expit": "`logit` gives a probability's log odds, and `expit` turns them back.",
    "rate_to_prob": "The probability of an event at rate r within the time t: 1 − e^(−rt).",
    "prob_to_rate": "The rate that gives the probability p within the time t.",
    "prob_to_prob": "The probability over k times the period: 1 − (1 − p)^k.",
    "prob_factor": "The probability whose odds are k times those of p.",
    "discount": "v / (1 + r)^t.",
    "dirichlet": "Shares that sum to 1: `dirichlet(n=50)` beside their values, or a count for each.",
    "mvnormal": "Correlated normal values: `mvnormal(cov=[[…], […]])` beside their means.",
    "draws": 'Whole rows of a file, whose columns have the params\' names: `draws("posterior.csv")`.',
}
KEYWORDS = {word: meaning for words, meaning in _KEYWORDS.items() for word in words.split()}
BUILT_INS = {word: meaning for words, meaning in _BUILT_IN.items() for word in words.split()}
BUILT_INS |= {
    name: "The share alive at time t, as in R's flexsurv." for name in FUNCTIONS if name.endswith("_survival")
}


def forms(space: str, name: str) -> list[str]:
    """The ways to write a built-in function, a distribution or a likelihood."""
    if space == "function" and name in FUNCTIONS:
        function = FUNCTIONS[name]
        given = (f"{key}={function.defaults[key]}" if key in function.defaults else key for key in function.parameters)
        return [f"{name}({', '.join(given)})"]
    if space == "likelihood" and name in LIKELIHOODS:
        return [f"{name}({LIKELIHOODS[name].spread}=)"]
    if space == "distribution" and name in FAMILIES:
        written = (form for form in FAMILIES[name].forms if "low" not in form)
        return [f"{name}({', '.join(f'{key}=' for key in form)})" for form in written]
    return [name] if name in BUILT_INS else []
