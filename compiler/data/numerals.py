"""Parse one cell of a data file. Where it could mean two numbers, `table_numbers` decides from the other cells."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction

from sojourn.grammar.builder import exact_number

DASHES = ("", "-", "–", "—", "−")
FOOTNOTE = re.compile(r"(?<=\S)\s?(?:[*†‡§¶#ᵃᵇᶜᵈᵉᶠ]{1,4}|\[[a-z\d]{1,2}\]|\([a-z]\)|\(Unreliable\))$")
_MISSING = {*DASHES, "na", "n/a", "n.a.", "n.a", "nan", "null", "nr", "--", ".", "..", "...", "…", ":"}
# What agencies write in place of a figure that they withhold.
_WITHHELD = re.compile(
    r"suppressed|unreliable|missing|censored|not (?:applicable|available|reported|shown)|[~^*†‡]{1,3}|---|x|\[[a-z]\]"
    r"|#?\+",
    re.I,
)
_ESTIMATE = re.compile(
    r"(?P<value>[^(\[]*\d[^(\[]*?)\s*[(\[]\s*(?:9\d ?% ?(?:C\.?r?I|U\.?I)\.?[:,]?\s*)?(?P<ends>[^()\[\]]+?)\s*[)\]]"
)
_BETWEEN_ENDS = re.compile(r"\s*(?:to|[-–—−‐‑~;,])\s*")
_ERROR = re.compile(r"#(?:N/A|NV|[A-ZÀ-Ý¡¿/0_]+[!?])|Err:\d+")
_NUMBER = re.compile(r"[-+−–]?(?:\d+(?:_\d+)*(?:\.\d*(?:_\d+)*)?|\.\d+)(?:[eE][-+−–]?\d+)?\s?%?", re.ASCII)
_MONEY = r"(?:US|[ACR]|AU|CA|NZ|HK)?\$|[£¥\u20a0-\u20bf]|USD|EUR|GBP|CHF|CAD|AUD|JPY|CNY|INR|SEK|NOK|DKK|kr\.?|zł|Kč"
_FORMATTED = re.compile(
    rf"(?P<a>[-+(]?) ?(?P<before>{_MONEY})? ?(?P<b>[-+(]?) ?(?P<digits>[\d.,](?:[\d.,' ]*\d)?)(?P<power>[eE][-+]?\d+)?"
    rf" ?(?P<c>[-)]?) ?(?P<after>%|{_MONEY})?(?P<d>[-)]?)",
    re.ASCII,
)
# The second way to group is India's: 12,34,567.
_POINT = re.compile(r"(?:\d*|[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d+)?")
_COMMA = re.compile(r"(?:\d*|[1-9]\d{0,2}([.' ])\d{3}(?:\1\d{3})*)(?:,\d+)?")
_PLAIN_SIGNS = str.maketrans("−–‐‑’·", "----'.")
_NO_MONEY = re.compile(rf"^(?P<before>{_MONEY}) ?-$|^- ?(?P<after>{_MONEY})$")  # as accountants write 0
_NO_CENTS = re.compile(r"(?<=\d[.,])--?(?!\d)")
_SIGNS = {"EUR": "€", "GBP": "£", "USD": "US$", "kr.": "kr"}
_MAX_LENGTH = 100


class WorkbookNumber(str):
    """A number from a workbook. Its value is stored, so no decimal mark has to be guessed."""


class ShownAsPercent(WorkbookNumber):
    """A workbook's number that is shown as a percentage: the text is `0.1` where the user sees 10%."""


class ShownWithSuffix(WorkbookNumber):
    """A workbook's number whose format only writes `%` or `‰` after it: the text is `10` where the user sees 10%."""


class ShownAsMoney(WorkbookNumber):
    """A workbook's number whose format shows a currency."""

    currency = ""


class ValuelessCell(str):
    """A workbook's cell that has no value, though the user may see one."""


UNCALCULATED, MERGED = ValuelessCell("(formula)"), ValuelessCell("(merged)")


@dataclass(frozen=True)
class Numeral:
    """A cell's number under both decimal marks: `1,234` is 1234 with a decimal point, and 1.234 with a comma."""

    point: Fraction | None  # the value if the decimal mark is a point; None if it cannot be
    comma: Fraction | None  # the same for a comma
    percent: bool = False
    currency: str = ""
    footnote: bool = False
    brackets: bool = False  # negative, as accountants write it

    @property
    def decimal_mark(self) -> str:
        """The decimal mark that this cell proves, if any."""
        if self.comma is None:
            return "."
        return "," if self.point is None else ""

    @property
    def size(self) -> Fraction:
        """The absolute value, under whichever decimal mark gives one."""
        return abs(self.point or self.comma or Fraction())

    @property
    def ambiguous(self) -> bool:
        """Whether the value depends on the decimal mark, and the cell does not tell which it has."""
        return not self.decimal_mark and self.point != self.comma


def is_number(text: str) -> bool:
    """Whether the text is a number as the language writes one."""
    return bool(_NUMBER.fullmatch(text))


def is_missing(text: str) -> bool:
    """Whether a file's cell stands for no value, as `NA` and `-` do."""
    return text.lower() in _MISSING


def is_withheld(text: str) -> bool:
    """Whether a file's cell is an agency's mark for a figure that it does not give, such as `Suppressed` or `^`."""
    return bool(_WITHHELD.fullmatch(text))


def split_estimate(text: str) -> tuple[str, str, str] | None:
    """The estimate and the two ends in a cell such as `0.12 (0.08-0.17)`, or None for any other cell."""
    match = _ESTIMATE.fullmatch(text) if len(text) < _MAX_LENGTH else None
    if not match:
        return None
    ends, readings = match["ends"], []
    for mark in _BETWEEN_ENDS.finditer(ends):
        parts = [match["value"], ends[: mark.start()], ends[mark.end() :]]
        if any(part.endswith("%") for part in parts):  # `12% (8-17)` writes the sign once
            parts = [part.removesuffix("%") + "%" for part in parts]
        value, low, high = map(parse_numeral, parts)
        if value and low and high and _is_ascending(low, value, high):
            readings.append((parts[0], parts[1], parts[2]))
    return readings[0] if len(readings) == 1 else None


def _is_ascending(*cells: Numeral) -> bool:
    """Whether the numbers are in order, under either decimal mark."""
    for values in ([cell.point for cell in cells], [cell.comma for cell in cells]):
        known = [value for value in values if value is not None]
        if len(known) == len(cells) and known == sorted(known):
            return True
    return False


def holds_number(text: str) -> bool:
    """Whether a cell is a number, or an estimate with its interval."""
    return bool(parse_numeral(text) or split_estimate(text))


def is_error(text: str) -> bool:
    """Whether the text is a spreadsheet's error, such as `#DIV/0!`."""
    return bool(_ERROR.fullmatch(text))


def is_word(text: str) -> bool:
    """Whether a cell holds text, rather than a number, an error or nothing."""
    return not (is_missing(text) or is_error(text) or isinstance(text, ValuelessCell) or parse_numeral(text))


def find_currency(text: str) -> str:
    """The first currency in the text, in one spelling for each: `€` for `EUR`. Empty if there is none."""
    match = re.search(_MONEY, text)
    return _SIGNS.get(match[0], match[0]) if match else ""


def parse_numeral(text: str) -> Numeral | None:
    """Read a cell as a number, or return None if it is not one."""
    plain = exact_number(text) if is_number(text) else None
    if isinstance(text, WorkbookNumber):
        currency = text.currency if isinstance(text, ShownAsMoney) else ""
        return None if plain is None else Numeral(plain, plain, isinstance(text, ShownAsPercent), currency)
    formatted = _parse_formatted(text) if len(text) < _MAX_LENGTH else None
    if formatted or plain is None:
        return formatted
    return Numeral(plain, None if "." in text else plain, text.endswith("%"))


def _parse_formatted(text: str) -> Numeral | None:
    """Read a number with thousands marks, a currency, a footnote mark or brackets, such as `(€1.234,50)*`."""
    bare = FOOTNOTE.sub("", text)
    # Not NFKC throughout, which would turn 10² into 102.
    narrow = re.sub("[\uff01-\uffe6]", lambda wide: unicodedata.normalize("NFKC", wide[0]), bare)
    plain = " ".join(narrow.translate(_PLAIN_SIGNS).split())
    parts = _FORMATTED.fullmatch(_NO_CENTS.sub("00", _NO_MONEY.sub(r"\g<before>0\g<after>", plain)))
    if not parts or (parts["before"] and parts["after"]):
        return None
    opening, closing = parts["a"] + parts["b"], parts["c"] + parts["d"]
    if (opening, closing) not in (("", ""), ("+", ""), ("-", ""), ("", "-"), ("(", ")")):
        return None
    sign = "-" if opening == "-" or closing else ""
    percent = parts["after"] == "%"

    def value(form: re.Pattern[str], mark: str) -> Fraction | None:
        if not form.fullmatch(parts["digits"]):
            return None
        digits = re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(",", ".")
        return exact_number(sign + digits + (parts["power"] or "") + ("%" if percent else ""))

    point, comma = value(_POINT, "."), value(_COMMA, ",")
    if parts["power"] and point is not None and comma is not None:  # nobody groups the digits of 1.234e-5
        if "," in parts["digits"]:
            point = None
        elif "." in parts["digits"]:
            comma = None
    if point is None and comma is None:
        return None
    currency = "" if percent else find_currency(parts["before"] or parts["after"] or "")
    return Numeral(point, comma, percent, currency, footnote=bare != text, brackets=opening == "(")
