"""The list of diagnostic codes agrees with its page and with the source. Run this file to write the page's tables."""

import ast
import re
from pathlib import Path

from sojourn.grammar import codes
from sojourn.grammar.codes import CODES
from sojourn.grammar.diagnostics import error

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "diagnostics.md"


def tables():
    """The page from its first section on, as the comments in `codes.py` give it."""
    lines = []
    for line in Path(codes.__file__).read_text(encoding="utf-8").splitlines():
        if heading := re.fullmatch(r"    # (.+)", line):
            lines += ["", f"## {heading[1]}", "", "| Code | Meaning |", "|---|---|"]
        elif entry := re.fullmatch(r'    "(.+)",  # (.+)', line):
            lines.append(f"| `{entry[1]}` | {entry[2]} |")
    return "\n".join(lines) + "\n"


def introduction():
    return PAGE.read_text(encoding="utf-8").partition("\n## ")[0]


def test_the_page_shows_the_meanings_in_the_list():
    assert PAGE.read_text(encoding="utf-8") == introduction() + tables()


def test_every_code_has_one_meaning():
    assert sorted(re.findall(r"^\| `(.+?)` \|", tables(), re.MULTILINE)) == list(CODES)


def test_every_code_is_used():
    layers = ("grammar", "compiler", "runtime", "analysis", "interface")
    files = [file for layer in layers for file in (ROOT / layer).rglob("*.py") if file.name != "codes.py"]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    assert set(CODES) <= {node.value for node in nodes if isinstance(node, ast.Constant)}


def test_a_code_is_a_plain_string():
    assert type(error("syntax", "Oops.").code) is str


if __name__ == "__main__":
    PAGE.write_text(introduction() + tables(), encoding="utf-8")
