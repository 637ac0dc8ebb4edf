"""The one table of statements, and of the keywords inside them.

The builder, the printer, the check of where a line may stand, the hints of syntax errors, the editors' tools and the
reference all read it. `tests/grammar/test_statements.py` checks it against `sojourn.lark` and `syntax.py`.
"""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from sojourn.grammar import syntax as s
from sojourn.grammar.diagram_words import COLOURS, US_SPELLINGS
from sojourn.grammar.wording import join_names

NodeTypes = tuple[type[s.Statement], ...]


class PatternPart(NamedTuple):
    """One piece of a statement's pattern, such as `[discount {discount}]`."""

    text: str  # without the square brackets
    field: str  # empty for a fixed word or sign
    optional: bool

    @property
    def quoted(self) -> bool:
        """Whether the field is a `str` that is written between quotes."""
        return '"' in self.text


@dataclass(frozen=True)
class StatementKind:
    """One kind of line. A syntax class with several opening keywords has a row for each, the most general first.

    `pattern` spells out what follows the keyword, in the order of the grammar rule that is named after the keyword:

        {size}                  the node's field `size`
        "{label}"               a `str` field, written between quotes
        [discount {discount}]   left out if the field is empty
        [chained]               written if the `bool` field of that name is true

    With a pattern, a statement needs no code in `builder.py` or `model_printer.py`. Without one, it needs both.
    """

    keyword: str  # the word or sign that opens the line; empty if a name or a label does
    node: type[s.Statement]
    noun: str  # what messages call it
    parents: NodeTypes  # the lines that it may be indented under
    example: str
    description: str
    once: bool = False  # at most one may stand under a parent
    pattern: str | None = None
    refers_to: NodeTypes = ()  # what a name outside its formulas must be, for completion

    @cached_property
    def parts(self) -> tuple[PatternPart, ...]:
        """The pieces of the pattern, in order."""
        parts = []
        for optional, required in re.findall(r"\[(.*?)\]|(\S+)", self.pattern or ""):
            field = re.search(r"\{(\w+)\}", optional or required)
            parts.append(PatternPart(optional or required, field[1] if field else optional, bool(optional)))
        return tuple(parts)


_TOP = (s.File,)
_CHAIN = (s.File, s.Markov)
_NODE = (s.Strategy, s.State, s.Subtree, s.Branch, s.Start)
_STATE = (s.State,)
_FAMILY = (s.Strategy, s.Subgroup, s.Scenario)
_STAY = (s.State, s.Group)
_DIAGRAM = (s.Diagram,)
_NAMED = '{name} ["{label}"]'
_ONE_PAYOFF = "Judges strategies by one payoff alone."
_ONE_STAGE = "Replaces this payoff's amount at the first, or the last, stage. It is not weighted."


def _diagram_setting(example: str, description: str) -> StatementKind:
    keyword = example.split()[0]
    return StatementKind(keyword, s.DiagramSetting, "diagram setting", _DIAGRAM, example, description, once=True)


# fmt: off
STATEMENTS = (
    # The model and its results
    StatementKind("sojourn", s.Version, "`sojourn` line", _TOP, once=True, pattern="{number}",
        example="sojourn 1",
        description="The version of the language that this file is written in."),
    StatementKind("title", s.Title, "`title` line", _TOP, once=True, pattern='"{text}"',
        example='title "Two treatments"',
        description="The model's name, for tables and diagrams."),
    StatementKind("use", s.Use, "`use` line", _TOP, pattern="{file}",
        example='use "natural_history.sjn"',
        description="Brings in another file's declarations. The path starts from the folder of this file."),
    StatementKind("cohort", s.Cohort, "`cohort` line", _TOP, once=True, pattern="{size}",
        example="cohort 100_000",
        description="The number of people who enter each strategy."),
    StatementKind("payoff", s.Payoff, "payoff", _TOP,
        pattern=_NAMED + ' [discount {discount}] [chained] [yearly] [currency "{currency}"] [decimals {decimals}]'
            " [hidden]",
        example='payoff cost "Cost (USD)" discount 3%',
        description="Declares something that is summed over the cohort, such as costs or QALYs. "
            "`payoff cost.drug \"Drugs\"` labels a part."),
    StatementKind("compare", s.Compare, "comparison", _TOP, once=True, refers_to=(s.Payoff,),
        example="compare cost per qaly wtp 50_000",
        description="Judges strategies by a cost per effect: `compare cost per qaly wtp 50_000`."),
    StatementKind("maximize", s.Compare, "comparison", _TOP, once=True, refers_to=(s.Payoff,),
        example="maximize qaly",
        description=_ONE_PAYOFF),
    StatementKind("minimize", s.Compare, "comparison", _TOP, once=True, refers_to=(s.Payoff,),
        example="minimize cost",
        description=_ONE_PAYOFF),
    StatementKind("measure", s.Measure, "measure", _CHAIN, pattern=_NAMED + " = {amount} [over {over}]",
        example="measure prevalence = count(Sick) over count(Alive)",
        description="A series over the cycles, for traces and targets. `A over B` is pooled as ΣA / ΣB."),
    StatementKind("outcome", s.Outcome, "outcome", _TOP, pattern=_NAMED + " = {formula}",
        example='outcome averted "Deaths averted" = deaths of None - deaths',
        description="A formula of the totals, worked out after the run for each strategy."),

    # Inputs and definitions
    StatementKind("param", s.Param, "param", (s.File, s.Scenario),
        example='param p_sick = 0.15 ~ beta(30, 170) range 0.1 .. 0.2 "Falls ill"',
        description="An input, with one value for the whole model. Sensitivity analyses move it."),
    StatementKind("params", s.ParamsFrom, "`params` line", _TOP, pattern="from {file} [sheet {sheet}] [cells {cells}]",
        example='params from "inputs.xlsx" sheet "Inputs"',
        description="Makes a param of each row of a sheet, from its name, value, distribution and range."),
    StatementKind("let", s.Let, "let", (*_CHAIN, s.Subgroup, s.Scenario, *_NODE),
        example="let age = 40 + _stage",
        description="A formula, worked out where it is used, with the innermost definitions on the way there."),
    StatementKind("table", s.Table, "table", _TOP,
        example='table life from "life.csv"',
        description="Rows of values, read by a key: `life.risk[age]`."),

    # Strategies, subgroups and scenarios
    StatementKind("strategy", s.Strategy, "strategy", _TOP, pattern=_NAMED,
        example='strategy Drug "The new drug"',
        description="One of the alternatives that are compared, and the root of its tree."),
    StatementKind("subgroup", s.Subgroup, "subgroup", _TOP, pattern=_NAMED,
        example='subgroup age_40 "40 to 44"',
        description="People with lets of their own. Every strategy runs in every subgroup."),
    StatementKind("weight", s.Weight, "`weight` line", (s.Subgroup,), once=True, pattern="{formula}",
        example="weight 0.25",
        description="This subgroup's part in the pooled result."),
    StatementKind("scenario", s.Scenario, "scenario", _TOP, pattern=_NAMED + " [= {bases}]", refers_to=(s.Scenario,),
        example='scenario Both "Cheaper and shorter" = Cheap, Short',
        description="Lets and params that apply only with `--scenario`, after those of the scenarios it starts from."),
    StatementKind("for", s.For, "factor", _FAMILY,
        example="for last in 70 .. 80 by 5",
        description="A factor of a family, which has a member for each combination. In a member, it is a let."),
    StatementKind("where", s.Where, "`where` line", _FAMILY, pattern="{condition}",
        example="where last - first >= 20",
        description="Keeps what meets the condition: a family's members, a table's rows, or a target's cycles."),

    # Trees
    StatementKind("", s.Pay, "payoff", (*_NODE, s.Group),
        example="cost = 100",
        description="Paid by everyone who passes. In a state or a group, it is paid in each cycle. "
            "`cost.drug = 100` pays a part."),
    StatementKind("", s.Branch, "branch", _NODE,
        example="cured: 0.3",
        description="A branch with a label and a probability. `#` is 1 minus the others."),
    StatementKind("->", s.Branch, "branch", _NODE,
        example="-> Sick: 0.1",
        description="A branch that jumps to a state, a chain or a subtree. A label in quotes may follow the target."),
    StatementKind("option", s.Branch, "branch", (s.Strategy, s.Subtree, s.Branch, s.Start),
        example="option Operate",
        description="A choice in the tree. The option that is best by `compare` is taken."),
    StatementKind("branches", s.Branches, "`branches` line", _NODE, once=True, pattern="{mode}",
        example="branches normalize",
        description="`normalize` divides the branches by their sum. `unchecked` lets them be anything."),
    StatementKind("subtree", s.Subtree, "subtree", _TOP,
        example="subtree survive(risk, Next)",
        description="Branches that are used in several places. Its arguments are formulas or jump targets."),

    # Chains
    StatementKind("markov", s.Markov, "chain", _TOP, pattern=_NAMED,
        example="markov Cancer",
        description="A named chain, with states and settings of its own."),
    StatementKind("cycle", s.Cycle, "`cycle` line", _CHAIN, once=True,
        example="cycle 1 month",
        description="One step of a chain. `cycle 1 month` sets its length."),
    StatementKind("horizon", s.Horizon, "`horizon` line", _CHAIN, once=True,
        example="horizon 30 years",
        description="How long the chain runs: for a time, or `until` a condition holds."),
    StatementKind("timing", s.Timing, "`timing` line", _CHAIN, once=True,
        example="timing half_cycle",
        description="When in a cycle the states' payoffs are counted."),
    StatementKind("moves", s.Moves, "`moves at` line", _CHAIN, once=True, pattern="at {moment}",
        example="moves at end",
        description="The point of its cycle to which a move's payoffs are discounted: `start`, `middle` or `end`."),
    StatementKind("start", s.Start, "`start` line", _CHAIN, once=True, pattern="[{target}]",
        example="start Well",
        description="Who begins where. After `timing`, payoffs are counted at the start of each cycle."),
    StatementKind("state", s.State, "state", _CHAIN, pattern=_NAMED + " [absorbing]",
        example='state Dead "Died of any cause" absorbing',
        description="A state of the chain, with its payoffs and its branches."),
    StatementKind("group", s.Group, "group", _CHAIN, pattern=_NAMED + " = {members}",
        example="group Alive = Well, Sick",
        description="A set of states, for `count` and for diagrams. Payoffs under it are added to each state's own."),

    # Inside a state
    StatementKind("upfront", s.Pay, "payoff", _STAY, refers_to=(s.Payoff,),
        example="upfront cost = 500",
        description="Paid in full by those in this state at the start of each cycle, as for a dose or a visit."),
    StatementKind("entry", s.Pay, "payoff", _STATE, refers_to=(s.Payoff,),
        example="entry cost = 500",
        description="Paid on every jump into this state from elsewhere, or on the rise of its `share`."),
    StatementKind("exit", s.Pay, "payoff", _STATE, refers_to=(s.Payoff,),
        example="exit cost = 500",
        description="Paid on every jump to another state, or on the fall of this state's `share`."),
    StatementKind("initial", s.Pay, "payoff", _STAY, refers_to=(s.Payoff,),
        example="initial cost = 500",
        description=_ONE_STAGE),
    StatementKind("final", s.Pay, "payoff", _STAY, refers_to=(s.Payoff,),
        example="final cost = 500",
        description=_ONE_STAGE),
    StatementKind("tunnels", s.Tunnels, "`tunnels` line", _STATE, once=True, pattern="{length}",
        example="tunnels 5",
        description="`_tunnel` stops counting here."),
    StatementKind("inflow", s.Inflow, "`inflow` line", _STATE, once=True, pattern="{people}",
        example="inflow 0.012 * count(Alive)",
        description="The people who join this state at the end of each cycle."),
    StatementKind("share", s.Share, "`share` line", _STATE, once=True, pattern="{formula}",
        example="share os - pfs",
        description="This state's part of the cohort at `_time`, in place of branches."),

    # Trackers and traits
    StatementKind("track", s.Track, "tracker", _TOP,
        example="track recurrences = 0 in 0 .. 3",
        description="Declares a tracker, which each person carries. With `in 0 .. 3`, it stops at those limits."),
    StatementKind("set", s.Set, "`set` line", _NODE, pattern="{name} = {formula}", refers_to=(s.Track,),
        example="set recurrences = recurrences + 1",
        description="Changes a tracker, for this node's payoffs and all below it."),
    StatementKind("trait", s.Trait, "trait", _TOP,
        example="trait frailty ~ gamma(shape=2, rate=2)",
        description="A value drawn once for each person, or anew with `each cycle`."),

    # Calibration
    StatementKind("calibrate", s.Calibrate, "`calibrate` line", _TOP, pattern="{names}", refers_to=(s.Param,),
        example="calibrate b0, b1",
        description="The params that `sojourn calibrate` fits. Their distributions are the priors."),
    StatementKind("target", s.Target, "target", (s.File, s.Strategy, s.Subgroup), refers_to=(s.Measure,),
        example="target prevalence = survey.mild by age ~ binomial(n=3000)",
        description="An observed value of a measure: `by` the rows of a table, in the cycles `where` that holds."),

    # The diagram block
    StatementKind("diagram", s.Diagram, "`diagram` block", _TOP, once=True, pattern="",
        example="diagram",
        description="The lines under it say how the model is drawn. They change no result, and flags replace them."),
    StatementKind("row", s.Row, "`row` line", _DIAGRAM, pattern="{members}",
        example="row Well, Sick",
        description="States that are drawn in one row. The first `row` line is the top one."),
    StatementKind("order", s.Order, "`order` line", _DIAGRAM, once=True, pattern="{members}",
        example="order Well, Sick, Dead",
        description="The order in which states follow one another in the drawing."),
    StatementKind("hide", s.Hide, "`hide` line", _DIAGRAM, pattern="{members}",
        example="hide Dead",
        description="States that the drawing leaves out."),
    StatementKind("merge", s.Merge, "merged state", _DIAGRAM, pattern=_NAMED + " [= {members}]",
        example='merge Cancer "Any cancer" = Early, Late',
        description="Draws several states as one. A group's name alone merges that group."),
    StatementKind("colour", s.Colour, "`colour` line", _DIAGRAM,
        example="colour Undiagnosed = blue",
        description=f'Colours groups or states: {join_names(COLOURS, "or")}, or a code such as `"#0072b2"`. '
            "`color` is the same."),
    StatementKind("width", s.Width, "`width` line", _DIAGRAM, once=True, pattern="{amount} {unit}",
        example="width 170 mm",
        description="The width that the figure must fit, in `mm`, `cm`, `in` or `pt`."),
    _diagram_setting("view tree", "What `sojourn draw` shows by default: `states` or `tree`."),
    _diagram_setting("labels value", "How probabilities are shown: `formula`, `value`, `none` or `code`."),
    _diagram_setting("direction down", "The way in which the states run: `right` or `down`."),
    _diagram_setting("fold loops", "The arrows that a note replaces: `loops`, `absorbing`, `both` or `none`."),
    _diagram_setting("composite off", "Whether to draw a move that is only two others within one cycle."),
    _diagram_setting("expand", "Draws a subtree wherever it is used, and not only once."),
    _diagram_setting("path_probabilities", "Gives the probability of each whole path through the tree."),
    _diagram_setting("pages a4 landscape", "Cuts a long tree into pages of `a4` or `letter`, upright or `landscape`."),
    _diagram_setting("greyscale", "Draws without colour. `grayscale` is the same."),
    _diagram_setting("caption off", "Whether the figure holds its caption. If not, `sojourn draw` prints it."),
)
# fmt: on

KIND_BY_KEYWORD = {kind.keyword: kind for kind in STATEMENTS if kind.keyword}
KIND_BY_KEYWORD |= {spelling: KIND_BY_KEYWORD[keyword] for spelling, keyword in US_SPELLINGS.items()}
KIND_BY_NODE = {kind.node: kind for kind in reversed(STATEMENTS)}  # each class's first row
# The classes of the lines that may be indented under each class of line.
ALLOWED_CHILDREN = {
    parent: tuple(node for node, kind in KIND_BY_NODE.items() if parent in kind.parents)
    for parent in (s.File, s.Skipped, *KIND_BY_NODE)
}


class Position(Enum):
    """Where a keyword stands inside a line. That is all that a highlighter has to tell it from a name."""

    PREFIX = auto()  # before the opening keyword: `override param`
    SETTING = auto()  # straight after the opening keyword: `timing end`
    CLAUSE = auto()  # between two values: `cost discount 3%`
    SWITCH = auto()  # after a value, with none of its own: `Dead absorbing`
    PHRASE = auto()  # beside another keyword: `at rate`
    OPERATOR = auto()  # in any formula


@dataclass(frozen=True)
class InnerKeywords:
    """Keywords that stand inside a line, and share one description."""

    words: str  # separated by spaces
    position: Position
    statement: str  # the keyword that opens their line; empty if they serve several
    description: str = ""  # empty if the statement's own description explains them


# fmt: off
INNER_KEYWORDS = (
    InnerKeywords("override", Position.PREFIX, "",
        "Before a declaration or a setting: replaces the one from a used file, whole."),
    InnerKeywords("discount", Position.CLAUSE, "payoff", "The yearly rate at which this payoff is discounted."),
    InnerKeywords("chained", Position.SWITCH, "payoff",
        "Each cycle is discounted at its own rate, and the factors multiply. For a rate that changes over time."),
    InnerKeywords("yearly", Position.SWITCH, "payoff", "The discount factor steps at whole years."),
    InnerKeywords("currency", Position.CLAUSE, "payoff",
        'The sign or code that diagrams write with this payoff: `currency "£"`. By default, the one in its label.'),
    InnerKeywords("decimals", Position.CLAUSE, "payoff", "The decimals to which diagrams round this payoff."),
    InnerKeywords("hidden", Position.CLAUSE, "payoff",
        "Keeps the payoff out of printed tables, unless it is compared. JSON and saved files still have it."),
    InnerKeywords("averted", Position.SWITCH, "compare", "Less of this effect is better."),
    InnerKeywords("wtp", Position.CLAUSE, "compare", "The willingness to pay for one unit of the effect."),
    InnerKeywords("over", Position.CLAUSE, "measure"),
    InnerKeywords("of", Position.CLAUSE, "outcome",
        "`deaths of None` is a payoff's total, or an outcome, of that strategy in the same subgroup."),
    InnerKeywords("range", Position.CLAUSE, "param",
        "How far a tornado or a sweep moves this param: `range 0.1 .. 0.3` or `range ±20%`."),
    InnerKeywords("source", Position.CLAUSE, "param", "Where this value comes from."),
    InnerKeywords("from sheet", Position.CLAUSE, "",
        "The file, and in a workbook the sheet, that holds the rows."),
    InnerKeywords("cells", Position.CLAUSE, "",
        'The part of the file that is read, as a spreadsheet shows it: `cells "A7:F108"`.'),
    InnerKeywords("columns", Position.CLAUSE, "table", "Names the columns of a file that has no line of names."),
    InnerKeywords("key", Position.CLAUSE, "table", "The columns by which a look-up finds a row: `key age, sex`."),
    InnerKeywords("interpolate", Position.SWITCH, "table", "Draws straight lines between the table's rows."),
    InnerKeywords("clamp", Position.SWITCH, "table", "A key outside the table reads the nearest row."),
    InnerKeywords("at rate", Position.PHRASE, "", "A yearly hazard, which competes with those of its siblings."),
    InnerKeywords("curve", Position.PHRASE, "",
        "`at curve os`: the hazard of a survival curve in this cycle, which competes with those of its siblings."),
    InnerKeywords("since", Position.PHRASE, "",
        "`at curve os since entry`: the curve runs on the time in this state, and not on the chain's clock."),
    InnerKeywords("normalize unchecked", Position.SETTING, "branches"),
    InnerKeywords("about", Position.SETTING, "horizon",
        "The horizon is the nearest whole number of cycles. Half a cycle rounds up."),
    InnerKeywords("until", Position.SETTING, "horizon"),
    InnerKeywords("cycle cycles", Position.SWITCH, "horizon", KIND_BY_KEYWORD["cycle"].description),
    InnerKeywords("start", Position.SETTING, "timing", KIND_BY_KEYWORD["start"].description),
    InnerKeywords("end", Position.SETTING, "timing", "Payoffs are counted at the end of each cycle."),
    InnerKeywords("half_cycle", Position.SETTING, "timing",
        "The half-cycle correction: the first and the last stage count by half."),
    InnerKeywords("simpson", Position.SETTING, "timing", "The stages are weighted by Simpson's rule."),
    InnerKeywords("within_cycle", Position.SETTING, "timing",
        "A cycle's payoffs go to the mean of its people at its start and at its end."),
    InnerKeywords("weights", Position.SETTING, "timing", "Each stage counts with this weight."),
    InnerKeywords("middle", Position.PHRASE, "moves"),
    InnerKeywords("absorbing", Position.SWITCH, "state", "Nobody leaves this state."),
    InnerKeywords("for", Position.CLAUSE, "",
        f"{KIND_BY_KEYWORD['for'].description} In a sum, it gives a name each value: `sum(k ^ 2 for k in 1 .. 6)`."),
    InnerKeywords("in", Position.CLAUSE, "", "The values that a `for` runs over, or the limits of a tracker."),
    InnerKeywords("each", Position.PHRASE, "trait"),
    InnerKeywords("by", Position.CLAUSE, "", "The step of a factor's range, or what the rows of a target stand for."),
    InnerKeywords("where", Position.CLAUSE, "", KIND_BY_KEYWORD["where"].description),
    InnerKeywords("per", Position.CLAUSE, "",
        "Divides: a cost by an effect, an amount by a time, or a table's values by a number."),
    InnerKeywords("year years month months week weeks day days", Position.SWITCH, "",
        "A unit of time. A year has 12 months, or 365.25 days."),
    InnerKeywords("and or not", Position.OPERATOR, "",
        "Joins or turns conditions. A condition is 1 or 0, and any number but 0 is true."),
)
# fmt: on

KEYWORD_DESCRIPTIONS = {word: kind.description for word, kind in KIND_BY_KEYWORD.items() if word.isidentifier()} | {
    word: row.description or KIND_BY_KEYWORD[row.statement].description
    for row in INNER_KEYWORDS
    for word in row.words.split()
}


def noun(statement: s.Statement) -> str:
    """What messages call this line, such as "tracker" or "`horizon` line"."""
    kind = KIND_BY_NODE.get(type(statement))
    return kind.noun if kind else type(statement).__name__.lower()
