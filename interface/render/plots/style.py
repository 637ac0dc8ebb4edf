"""What all plots share: colours, fonts that cover the labels' scripts, text that is never read as TeX, and saving."""

import io
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from rich.cells import cell_len

from sojourn.grammar.wording import join_names, printable, shorten
from sojourn.render.output import PathLike, check_suffix, save_result
from sojourn.render.text import wrap

# Okabe and Ito's colours for the colour-blind, without the yellow that fades on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PAGE_WIDTH = 7.2  # inches: two columns of a journal
INK = "#333333"  # of lines and notes that are not data

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))
_PREFERRED_FONTS = ("Arial", "Helvetica", "Liberation Sans", "DejaVu Sans")
_DRAWING_SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "text.parse_math": False,
    "text.usetex": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
}
_SAVING_SETTINGS: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "sojourn"}
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


class Plot(Figure):
    """A figure that shows itself in a notebook without pyplot. Users' programs see this class, so it keeps its name."""

    def _repr_svg_(self) -> str:
        return to_svg(self)


class Fonts:
    """The fonts for one figure, which also wrap and measure its text.

    They are chosen so that between them they have every character of `texts`. One warning lists any that none has.
    """

    def __init__(self, texts: Iterable[str]) -> None:
        fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name))
        upright = [font for font in fonts if font.style == "normal" and "Last Resort" not in font.name]
        self.families = [name for name in _PREFERRED_FONTS if any(font.name == name for font in upright)]
        self._missing = {c for text in texts for c in printable(text) if unicodedata.category(c) != "Cf"}
        for font in sorted(upright, key=lambda font: (font.name not in self.families, "Mono" in font.name)):
            if not self._missing:
                break
            if covered := _covered_characters(font.fname, self._missing):
                self._missing -= covered
                if font.name not in self.families:
                    self.families.append(font.name)
        if self._missing:
            characters = join_names(f"{c} (U+{ord(c):04X})" for c in sorted(self._missing))
            message = (
                f"No font here has {characters}, so the plot shows � instead. Install a font for that script, "
                f"such as Noto Sans, then delete the list of fonts in {matplotlib.get_cachedir()}."
            )
            warnings.warn(message, stacklevel=2)

    def prepare(self, text: str, width: int = 100) -> str:
        """The text with � for each missing character, in lines of at most `width` characters."""
        return "\n".join(wrap("".join("\ufffd" if c in self._missing else c for c in shorten(text)), width))

    def inches(self, prepared: str, size: float) -> float:
        """The width in inches of prepared text, at a font size in points."""
        font = font_manager.FontProperties(family=self.families, size=size)
        lines = filter(None, prepared.split("\n"))
        widths = (text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines)
        return 1.03 * max(widths, default=0) / 72  # hinting widens letters a little

    def fit(self, text: str, inches: float, size: float) -> str:
        """The text prepared in lines no wider than `inches`."""
        width = 400
        while (taken := self.inches(prepared := self.prepare(text, width), size)) > inches and width > 4:
            longest = max(map(cell_len, prepared.split("\n")))
            width = max(4, min(width - 1, longest - 1, int(longest * inches / taken) + 1))
        return prepared


@contextmanager
def styled(texts: Iterable[str]) -> Iterator[Fonts]:
    """Apply our style while a figure is built. Yields the fonts, which must prepare each of the user's texts."""
    fonts = Fonts(texts)
    with matplotlib.rc_context(_DRAWING_SETTINGS | {"font.family": fonts.families}):
        yield fonts


def line_style(index: int) -> dict[str, Any]:
    """A line's colour and dashes. The dashes serve print in grey, and lines that lie on each other."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": _DASHES[index % len(_DASHES)]}


def save_figure(figure: Figure, path: PathLike, sources: Iterable[Path] = ()) -> None:
    """Save as .svg, .png or .pdf, by the suffix. The file holds no date, so a run gives the same bytes again."""
    content = _render(figure, check_suffix(path, _UNDATED))
    save_result(path, lambda: [content], sources)


def to_svg(figure: Figure) -> str:
    """The figure as SVG text."""
    return _render(figure, "svg").decode()


def _render(figure: Figure, file_format: str) -> bytes:
    content = io.BytesIO()
    # Journals ask for TrueType in a PDF, but a fallback font may be of a kind that is broken if embedded so.
    texts = figure.findobj(Text) if file_format == "pdf" else []
    fallback = any({*text.get_fontfamily()} - {*_PREFERRED_FONTS} for text in texts)
    with matplotlib.rc_context(_DRAWING_SETTINGS | _SAVING_SETTINGS | {"pdf.fonttype": 3 if fallback else 42}):
        figure.savefig(content, format=file_format, dpi=300, metadata=_UNDATED[file_format])
    return content.getvalue()


def _covered_characters(file: str, wanted: set[str]) -> set[str]:
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or of a kind that it cannot draw
        return set()
    return {character for character in wanted if font.get_char_index(ord(character))}
