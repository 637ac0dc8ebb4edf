"""What both views ask of Graphviz: users' text made safe for it, the caption, text widths, and pictures."""

from __future__ import annotations

import html
import re
import shutil
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterable, Sequence
from importlib.util import find_spec

import graphviz
from rich.cells import cell_len

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import printable, shorten
from sojourn.render.text import wrap

Point = tuple[float, float]

FONT = "Arial"
INK, GREY, ACCENT = "#1a1a1a", "#595959", "#0060a0"

_DPI = 300
_MOST_PIXELS, _LONGEST_SIDE = 150_000_000, {"png": 32_000 * 72 / _DPI, "pdf": 14_400}  # sides in points
_MOST_SECONDS = 30
# Its own process, so that a crash or an endless layout in the C library cannot take a notebook with it.
_BUNDLED = """import sys, pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode())
sys.stdout.buffer.write(graph.draw(format=sys.argv[1], prog="dot"))"""


def too_large(message: str, other_way: str = "") -> ModelError:
    hint = "Draw a part of it with `--from NAME` and `--depth N` (in Python, `root=` and `depth=`)"
    return ModelError(error("limit", message, hint=hint + f", or {other_way}" * bool(other_way) + "."))


def point(at: Point) -> str:
    """Our y runs down the page, and Graphviz's runs up."""
    return f"{at[0]:.1f},{-at[1]:.1f}"


def lines_of(text: str, width: int) -> list[str]:
    """The text in lines of about equal length."""
    text = shorten(printable(text), 2000).strip()
    # A long name stays whole. Wide scripts, which have no spaces, may break anywhere.
    width = max([width, *(len(word) for word in text.split() if cell_len(word) <= len(word) <= 2 * width)])
    lines = wrap(text, width) if text else []
    for narrower in range(width - 1, width // 2, -1):
        if len(lines) < 2 or len(tried := wrap(text, narrower)) > len(lines) or " ".join(tried) != " ".join(lines):
            break
        lines = tried
    return lines


def formula_lines(formula: str, width: int) -> list[str]:
    """With the signs of print outside its strings, broken before the loosest operator that is near enough."""
    signs = {" * ": " × ", " - ": " − ", " <= ": " ≤ ", " >= ": " ≥ "}
    rest = re.sub(r'"(?:\\.|[^"\\])*"| (?:\*|-|<=|>=) ', lambda found: signs.get(found[0], found[0]), formula)
    rest, lines = shorten(printable(rest), 2000), []
    while len(rest) > width:
        breaks = [found.start() for found in re.finditer(" (?=[+−×/] )|(?<=,) ", rest[: width + 3])]
        late = [at for at in breaks if at > width // 3] or breaks
        if not late:
            break
        at = min(late, key=lambda at: (_depth(rest[:at]), rest[at + 1] in "×/", -at))
        lines.append(rest[:at])
        rest = rest[at + 1 :]
    return lines + lines_of(rest, width * 3 // 2)


def _depth(formula: str) -> int:
    """How many brackets are open at its end."""
    return sum(map(formula.count, "([")) - sum(map(formula.count, ")]"))


def label(lines: Iterable[str], *, left: bool = False) -> str:
    """Graphviz reads backslashes, entities and an outer `<…>` in a label, so none of the user's may reach it."""
    safe = [printable(line).replace("\\", "\\\\").replace("&", "&amp;") for line in lines]
    text: str = graphviz.nohtml("".join(f"{line}\\l" for line in safe) if left else "\\n".join(safe))
    return text


def markup(text: str) -> str:
    """The same for a part of an HTML-like label, where an empty text is a syntax error."""
    return html.escape(printable(text).replace("\\", "\\\\")).replace("]", "&#93;") or " "


def caption(heading: str, notes: Sequence[str], width: int, tables: Sequence[str] = ()) -> dict[str, str]:
    """The graph's attributes for what stands under the drawing. `width` is in characters."""
    rows = [*tables, *(f"<b>{markup(line)}</b>" for line in lines_of(heading, width * 9 // 10))]
    rows += [markup(line) for note in notes for line in lines_of(note, width)]
    cells = "".join(f'<tr><td align="left">{row}</td></tr>' for row in rows)
    table = f'<<table border="0" cellspacing="0" cellpadding="1"><tr><td height="10"></td></tr>{cells}</table>>'
    return {"label": table, "labelloc": "b", "labeljust": "l", "fontsize": "9", "fontcolor": INK, "fontname": FONT}


def widths(labels: Iterable[tuple[str, int]]) -> dict[tuple[str, int], float]:
    """Each label's width in points at its font size, measured by the Graphviz and the fonts that will draw it."""
    distinct = list(dict.fromkeys(labels))
    graph = graphviz.Graph(graph_attr={"layout": "nop2"}, node_attr={"shape": "plain", "fontname": FONT, "pos": "0,0"})
    for index, (text, size) in enumerate(distinct):
        graph.node(str(index), text, fontsize=str(size))
    found = re.findall(rb"^node (\d+) \S+ \S+ (\S+)", _run(graph.source, "plain"), re.MULTILINE)
    return {distinct[int(index)]: float(inches) * 72 for index, inches in found}


def picture(source: str, kind: str) -> bytes:
    """The DOT text as svg, png or pdf."""
    svg = _run(source, "svg")
    if kind == "svg":
        # Graphviz names one font, and a reader who lacks it would get a serif of other widths.
        return re.sub(rb'(<text [^>]*?font-family=")[^"]*', rb"\1Arial,Helvetica,sans-serif", svg)
    size = re.search(rb'<svg width="(\d+)pt" height="(\d+)pt"', svg)
    width, height = map(int, size.groups()) if size else (0, 0)
    if max(width, height) > _LONGEST_SIDE[kind] or (kind == "png" and width * height * (_DPI / 72) ** 2 > _MOST_PIXELS):
        message = f"This drawing is {width / 28.35:,.0f} by {height / 28.35:,.0f} cm, too large for a .{kind} file."
        raise too_large(message, "save it as .svg")
    if kind == "pdf":
        return _run(source, kind)
    return _with_resolution(_run(source.replace("{", f"{{ dpi={_DPI};", 1), kind))


def _with_resolution(png: bytes) -> bytes:
    """Journals read the resolution from the file, and Graphviz leaves it out. It follows the 33 bytes of header."""
    chunk = b"pHYs" + struct.pack(">IIB", *[round(_DPI / 0.0254)] * 2, 1)
    if b"pHYs" in png[: png.index(b"IDAT")]:
        return png
    return png[:33] + struct.pack(">I", 9) + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[33:]


def _run(source: str, kind: str) -> bytes:
    """The system's `dot`, or the bundled Graphviz if there is none or it cannot do this."""
    commands = [[dot, f"-T{kind}"] for dot in [shutil.which("dot")] if dot]
    if find_spec("pygraphviz"):  # it has no wheel for Windows on ARM
        commands.append([sys.executable, "-P", "-c", _BUNDLED, kind])
    problem = "its program `dot` is not installed, or is not on the PATH."
    for command in commands:
        try:
            done = subprocess.run(command, input=source.encode(), capture_output=True, timeout=_MOST_SECONDS)
        except subprocess.TimeoutExpired:
            raise too_large(f"Graphviz could not lay this drawing out in {_MOST_SECONDS} seconds.") from None
        except OSError as refusal:
            problem = str(refusal)
            continue
        if done.returncode == 0 and done.stdout:
            return done.stdout
        problem = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it stopped without a reason"
    hint = "Install Graphviz from graphviz.org, or save the diagram as .dot, .mmd or .graphml."
    raise ModelError(error("graphviz", f"Graphviz could not draw this: {shorten(problem)}", hint=hint))
