"""What a section of the page is made of, besides the results' own tables and sentences."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.grammar.diagnostics import Diagnostic
from sojourn.render.text import TextBlock


@dataclass(frozen=True)
class Picture:
    """An SVG that is shown as an image, so that its ids and styles cannot reach the page. Sizes are in points."""

    svg: str
    caption: str

    @property
    def size(self) -> tuple[float, float]:
        """Its width and height."""
        found = re.search(r'<svg[^>]*? width="([\d.]+)pt"\s+height="([\d.]+)pt"', self.svg)
        assert found is not None
        return float(found[1]), float(found[2])

    @property
    def address(self) -> str:
        """The image as a `data:` URL."""
        # matplotlib names only this machine's fonts, and a reader who lacks them would get a serif.
        svg = re.sub(r"""(<text style="[^"]*?font-family: [^;"]*)""", r"\1, Verdana, sans-serif", self.svg)
        return "data:image/svg+xml;base64," + base64.b64encode(svg[svg.index("<svg") :].encode()).decode()


@dataclass(frozen=True)
class Note:
    """A sentence of ours, in which backticks mark code."""

    text: str


@dataclass(frozen=True)
class Fold:
    """Long tables, which stay closed until they are asked for."""

    title: str
    parts: Sequence[TextBlock]


Part = TextBlock | Picture | Note | Fold | Diagnostic
