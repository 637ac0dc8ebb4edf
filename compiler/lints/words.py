"""What the words in a name or a label suggest. Only here do the lints and the audit guess from words."""

import re

_WORD = re.compile(r"[A-Z]{2,}s?(?![a-z])|[A-Z]?[a-z]+|[A-Z]|[^\W\d_A-Za-z]+|[$£€¥₹₩]")


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!\S)(?:{words})(?!\S)")


_DEATH = r"dead|deaths?|died|dies?|deceased|fatal|killed|morte?|muert[oe]s?|tot|dood|\S*死亡\S*"
_CURRENCY = "usd|eur|gbp|cny|[$£€¥₹₩]"
_ANY_CURRENCY = f"(?:{_CURRENCY}|yuan|rmb|yen|jpy|cad|aud|chf|inr|(?:dollar|euro|pound|rupee|peso)s?|lcu|local)"

DEATH = _any_of(_DEATH)
# The order of the words counts: `near death` is not death, and `death without progression` is.
NOT_DEATH = _any_of(
    r"alive|surviv[a-z]*|averted|avoided|prevented|aborted|resuscitated|donor|cens(?:or[a-z]*)?"
    rf"|(?:no|not|near|nearly|pre|before|until|to|risk|without|free|except|excluding) (?:\S+ )*(?:{_DEATH})"
    rf"|non (?:{_DEATH})|(?:{_DEATH}) (?:free|risk)"
)
QALY = _any_of("qalys?|qale|quality adjusted (?:life )?years?|utility|utilities")
EFFECT = _any_of("effectiveness|effects?|eff")
LIFE_YEARS = _any_of("lys?|life ?years?|life expectancy")
LOSS = _any_of("lost|loss|losses|dalys?|ylls?|disutility|decrements?")
OTHER_UNIT = _any_of("months?|weeks?|days?|qal[mwd]s?")
AGE = _any_of("ages?")
TIME = _any_of("ages?|time")
SHORT_PERIOD = _any_of("months?|monthly|mo|weeks?|weekly|wk|days?|daily|quarters?|quarterly|cycles?|gestational")
PER_SHORT_PERIOD = _any_of("monthly|weekly|daily|per (?:month|week|day|cycle)")
YEARLY = _any_of("annual|annually|yearly|per year")
YEAR = _any_of("annual|annually|yearly|years?|yrs?")
MONEY = _any_of(f"costs?|prices?|fees?|expenditures?|expenses?|spending|tariffs?|wages?|{_CURRENCY}")
MONEY_PREFIX = re.compile(r"c \S")
QUANTITY = _any_of(
    "minutes|hours|days|nights|weeks|months|cycles|duration|length|los|count|num|qty|quantity|units|doses|visits"
)
FACTOR = _any_of(
    "ratio|rr|rate|factor|mult|multiplier|share|prop|proportion|fraction|percent|pct|p|prob|probability|discount|dr"
    "|inflation|index|year|years|weight|elasticity|sd|se|cv|n|number|include|switch|coef|coefficient"
)
EXCHANGE = _any_of(f"exchange|fx|ppp|conversion|per {_ANY_CURRENCY}|{_ANY_CURRENCY} (?:to |in )?{_ANY_CURRENCY}")
CHANGE = _any_of(
    "level|cut|change|increase|rise|growth|uplift|markup|margin|decrease|reduction|drop|decline|erosion|rebate"
    "|adjustment|scale|scaling|deflator|cpi|trend|power|exponent"
)
CONCENTRATION = re.compile(r"c (?:max|min|peak|trough|ss|avg|mean|plasma|serum|stat|statistic)$")


def has_word(pattern: re.Pattern[str], *texts: str | None) -> bool:
    """Whether any text has a word of the pattern. `cDrug`, `c_drug` and `Drug cost` are two words each."""
    return any(pattern.search(to_words(text)) for text in texts if text)


def to_words(text: str) -> str:
    """A name's words in lower case, separated by spaces: `cDrug_A` gives `c drug a`."""
    return " ".join(_WORD.findall(text)).lower()


def is_price(name: str, *, in_costs: bool) -> bool:
    """Whether a name suggests a sum of money. The prefix `c_` counts only if a cost reads the name."""
    text = to_words(name)
    if has_word(FACTOR, name) or has_word(EXCHANGE, name):
        return False
    # The last word says what a thing is: `wage_hours` are hours, unlike `cost_per_100_days` and `cost_level_2`.
    head = "" if name[-1].isdigit() or "per" in text.split() else text.rpartition(" ")[2]
    if has_word(QUANTITY, head) or has_word(CHANGE, head):
        return False
    prefixed = in_costs and MONEY_PREFIX.match(text) and not (has_word(QUANTITY, name) or CONCENTRATION.match(text))
    return has_word(MONEY, name) or bool(prefixed)
