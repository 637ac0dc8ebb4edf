"""A row's key as people type it: a number, or a band such as `40 to 44`, `85+` or `<1`."""

import math
import re

from sojourn.compiler.data.numerals import FOOTNOTE, is_number
from sojourn.grammar.syntax import YEARS_IN

Band = tuple[float, float | None]  # where a row starts, and where it ends unless the next row decides that

_YEARS = re.compile(
    r"^age[ds]? |(?<=[\d+]) ?(?:years?(?: old)?|yrs?\.?|y|jahre?|ans?|años?)(?= |\+|$)|(?<=\d) ?[岁歲歳]"
)
_CLOSED = re.compile(r"(\d+) ?(?:[-–—−‐‑~～〜]|to) ?(\d+)", re.ASCII)
_FROM = re.compile(
    r"(\d+(?:\.\d+)?) ?(?:\+|plus|及?以上|(?:and|or|&) (?:over|older|above|more|up))|(?:≥|>=) ?(\d+)", re.ASCII
)
_BELOW = re.compile(r"(?:<|&lt;|under|below|less than) ?(0*[1-9]\d*)", re.ASCII)
_UP_TO = re.compile(r"(?:≤|<=) ?(\d+)|(\d+) (?:and|or) (?:under|younger|less)", re.ASCII)
_ABOVE = re.compile(r"(?:>|over|above) ?(\d+)", re.ASCII)
_TOTAL_BAND = re.compile(r"(\d+) ?(?:[-–—−‐‑]|to) ?\d+ ?\+", re.ASCII)
_INFANCY = re.compile(r"(.*\d) ?(day|week|month)s?")
_NEONATAL = {"early neonatal": "0-6 days", "late neonatal": "7-27 days", "post neonatal": "28-364 days"}
_NEONATAL_END = float(28 * YEARS_IN["day"])
_DIGITS = re.compile(r"\d[\d.,' ]*", re.ASCII)
_PLAIN_BAND = re.compile(r"[\d.]+\s*(\+|[-–—−]\s*[\d.]+)", re.ASCII)
_MONTH = r"(?:jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\d\d?[-. /]+{_MONTH}(?:[-. /]+\d+)?|{_MONTH}[-. /]+\d+|\d{{1,4}}([-/.])\d\d?\1\d{{2,4}}(?: [\d:]+)?"
    r"|\d\d?月\d\d?日",
    re.I,
)


def is_plain_key(key: str) -> bool:
    """Whether a key is a plain number or band. Other forms, such as `<65`, can also be the names of rows."""
    return is_number(key) or bool(_PLAIN_BAND.fullmatch(key))


def looks_numeric(key: str) -> bool:
    """Whether a key can be read as a number or a band, in any of the forms."""
    return is_plain_key(key) or any(parse(key) is not None for parse in (find_number, parse_band, parse_above))


def is_date(key: str) -> bool:
    """Whether a key looks like a date, which a spreadsheet may have made of a band such as `5-9`."""
    return bool(_DATE.fullmatch(key))


def find_number(key: str) -> str | None:
    """The number in a key that stands for a single number: "40" for `40 years`."""
    if is_number(key):
        return key
    bare = _strip_units(key)
    return bare if _DIGITS.fullmatch(bare) and not is_date(key) else None


def parse_band(key: str) -> Band | None:
    """A band's start and exclusive end: (40, 45) for `40-44`. None if the key is not a band."""
    key = _strip_units(key)
    if (match := _CLOSED.fullmatch(key)) and float(match[1]) <= float(match[2]):
        return float(match[1]), float(match[2]) + 1
    if match := _FROM.fullmatch(key):
        return float(match[1] or match[2]), math.inf
    if match := _BELOW.fullmatch(key):
        return 0, float(match[1])
    if match := _UP_TO.fullmatch(key):
        return 0, float(match[1] or match[2]) + 1
    return None


def parse_total_band(key: str) -> float | None:
    """The 20 of `20-85+`, a row that sums up all the bands from there on."""
    match = _TOTAL_BAND.fullmatch(_strip_units(key))
    return float(match[1]) if match else None


def is_former_territory(key: str) -> bool:
    """Whether a key is such as `1959-`: for the Human Mortality Database, that year before the borders changed."""
    return bool(re.fullmatch(r"[12]\d{3}-", key, re.ASCII))


def parse_infant_band(key: str) -> Band | None:
    """A band of days, weeks or months, in years: (1, 2) for `12-23 months`. None for any other key."""
    match = _INFANCY.fullmatch(_NEONATAL.get(key.lower(), key.lower()))
    band = parse_band(match[1]) if match else None
    if not match or not band or band[1] is None or math.isinf(band[1]):
        return None
    start, end = (float(int(limit) * YEARS_IN[match[2]]) for limit in (band[0], band[1]))
    # Day 364 ends the first year, and `1-5 months` follows `7-27 days`.
    return (_NEONATAL_END if match[2] == "month" and band[0] == 1 else start), (1 if band[1] == 365 else end)


def parse_above(key: str) -> float | None:
    """The 85 of `>85`, which some write for `85+` and others for `86+`."""
    match = _ABOVE.fullmatch(_strip_units(key))
    return float(match[1]) if match else None


def _strip_units(key: str) -> str:
    """The key in lower case, without a footnote mark and words such as "aged" and "years"."""
    return _YEARS.sub("", " ".join(FOOTNOTE.sub("", key).lower().split()))
