"""Write the checked-in files that follow from the language's tables. Run it as `python tools/generate.py`.

These are VS Code's highlighting and indentation rules, and the reference tables in docs/language.md.
"""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sojourn.grammar import syntax as s
from sojourn.grammar.statements import ALLOWED_CHILDREN, INNER_KEYWORDS, KIND_BY_KEYWORD, STATEMENTS, Position
from sojourn.live.glossary import GLOSSARY
from sojourn.live.reference import build_tables

ROOT = Path(__file__).parents[1]
TEXTMATE = ROOT / "editors/vscode/syntaxes/sojourn.tmLanguage.json"
CONFIGURATION = ROOT / "editors/vscode/language-configuration.json"
PAGE = ROOT / "docs/language.md"

KEYWORD = "keyword.control"
NAME = r"[^\W\d]\w*"
# A keyword may serve as a name. It opens a statement only if the line is no payoff and no labelled branch,
# and it opens a clause only after a value.
NOT_A_LABEL = r"\b(?!\s*(?:[:]|\.[^\W\d]|=(?!=))|\s+at\s+(?:rate|curve)\b)"
AFTER_VALUE = r'(?<=[\w)\]"”%#])\s+'


def any_of(words: Iterable[str]) -> str:
    """A regular expression's group that matches one of the words."""
    return f"({'|'.join(sorted(set(words)))})"


def inner_keywords(position: Position) -> str:
    """A group that matches the keywords which stand in this position inside a line."""
    return any_of(word for row in INNER_KEYWORDS if row.position is position for word in row.words.split())


def rule(scope: str, pattern: str) -> dict[str, Any]:
    """A TextMate rule that colours its whole match."""
    return {"name": f"{scope}.sojourn", "match": pattern}


def captures(*scopes: str) -> dict[str, Any]:
    """The scope of each group of a match, in order. An empty one is left uncoloured."""
    return {str(group): {"name": f"{scope}.sojourn"} for group, scope in enumerate(scopes, 1) if scope}


def groups(pattern: str, *scopes: str) -> dict[str, Any]:
    """A TextMate rule that colours the groups of its match."""
    return {"match": pattern, "captures": captures(*scopes)}


def include(*rules: str) -> list[dict[str, Any]]:
    """References to named rules."""
    return [{"include": f"#{name}"} for name in rules]


def build_textmate_grammar() -> str:
    """The highlighting rules. They list no functions or distributions, so a new one changes nothing here."""
    keywords = {
        word: kind.node for word, kind in KIND_BY_KEYWORD.items() if word.isidentifier() and kind.node is not s.Table
    }
    declaring = {word for word, node in keywords.items() if issubclass(node, s.Declaration | s.Param | s.Branch)}
    with_settings = any_of(row.statement for row in INNER_KEYWORDS if row.position is Position.SETTING)
    opens = rf"^\s*(?:{inner_keywords(Position.PREFIX)}\s+)?"
    units = any_of([*s.YEARS_IN, *(f"{unit}s" for unit in s.YEARS_IN)])
    cells = [rule("constant.numeric", r"[-−<.]?\d(?:(?!//)\S)*"), rule("entity.other.attribute-name", r"(?:(?!//)\S)+")]
    openings = {
        "table": {
            "comment": "The rows are all that is indented under the table's own line.",
            "begin": rf"^(\s*)(?:(override)\s+)?(table)\s+(?!at\s+(?:rate|curve)\b)({NAME})",
            "beginCaptures": captures("", KEYWORD, KEYWORD, "entity.name.type"),
            "end": r"^(?!\1[ \t\x{a0}]|\s*$|\s*//)",
            "patterns": [
                {"begin": r"^\s+(?=\S)", "end": "$", "patterns": include("comment", "text") + cells},
                *include("words"),
            ],
        },
        "declaration": groups(
            rf"{opens}{any_of(declaring)}{NOT_A_LABEL}\s+([^\W\d][\w.]*)", KEYWORD, KEYWORD, "entity.name.type"
        ),
        "moves": groups(rf"{opens}(moves)\s+(at)\s+(start|middle|end)\b", *[KEYWORD] * 4),
        "params": groups(rf"{opens}(params)\s+(from)\b", *[KEYWORD] * 3),
        "setting": groups(rf"{opens}{with_settings}\s+{inner_keywords(Position.SETTING)}\b\s*", *[KEYWORD] * 3),
        "opening": groups(rf"{opens}{any_of(keywords.keys() - declaring)}{NOT_A_LABEL}\s*", KEYWORD, KEYWORD),
        "label": groups(rf"^\s*({NAME})(?=\s*:|\s+at\s+(?:rate|curve)\b)", "entity.name.tag"),
    }
    phrases = rf"(?:(at)\s+(rate|curve)\b\s*|(since)\s+(entry)\b|(each)\s+(cycle)\b|(per)\s+{units}\b)"
    words = {
        "comment": rule("comment.line.double-slash", "//.*"),
        "text": rule("string.quoted.double", r'"(?:[^"\\]|\\.)*"|["“”„][^"“”]*["“”]'),
        "phrase": groups(AFTER_VALUE + phrases, *[KEYWORD] * 8),
        # A clause's keyword takes the space after it, so that the next word is not read as one too.
        "clause": groups(rf"{AFTER_VALUE}{inner_keywords(Position.CLAUSE)}\b\s*", KEYWORD),
        "switch": groups(rf"{AFTER_VALUE}{inner_keywords(Position.SWITCH)}\b", KEYWORD),
        "logic": groups(rf"\b{inner_keywords(Position.OPERATOR)}\b\s*", "keyword.operator.expression"),
        "distribution": groups(rf"(~)\s*({NAME})", "keyword.operator", "support.class"),
        "function": rule("support.function", rf"{NAME}(?=\s*\()"),
        "built-in": rule("variable.language", rf"\b{any_of(GLOSSARY['clock'])}\b"),
        "name": {"match": NAME},
        "number": rule("constant.numeric", r"(?:\d[\d_]*(?:\.(?!\.)[\d_]*)?|\.\d[\d_]*)(?:[eE][-+−–]?\d+)?(?: ?%)?"),
        "rest": rule("constant.language", "#"),
        "arrow": rule("keyword.control.jump", "[-−–—]>|→"),
        "operator": rule("keyword.operator", r"\.\.|[-+*/^=<>!~±−–×÷≤≥≠]"),
    }
    grammar = {
        "comment": "Written by tools/generate.py. Change that, or grammar/statements.py, and run it again.",
        "name": "Sojourn",
        "scopeName": "source.sojourn",
        "patterns": include(*openings, "words"),
        "repository": {**openings, **words, "words": {"patterns": include(*words)}},
    }
    return json.dumps(grammar, indent=2, ensure_ascii=False) + "\n"


def update_configuration(text: str) -> str:
    """List the keywords after whose lines VS Code indents. `start` has a rule of its own."""
    blocks = [kind.keyword for kind in STATEMENTS if ALLOWED_CHILDREN[kind.node] and kind.node is not s.Start]
    return re.sub(r"\([a-z_|]+\)", any_of(["table", *filter(str.isidentifier, blocks)]), text, count=1)


def update_page(text: str) -> str:
    """Put each reference table under its marker, `<!-- generated: NAME -->`."""
    tables = build_tables()
    marked_table = r"(<!-- generated: (\w+) -->\n\n)(?:\|.*\n)*"
    return re.sub(marked_table, lambda match: f"{match[1]}{tables[match[2]].to_markdown()}\n", text)


def generate() -> dict[Path, str]:
    """The text that each generated file should have."""
    return {
        TEXTMATE: build_textmate_grammar(),
        CONFIGURATION: update_configuration(CONFIGURATION.read_text(encoding="utf-8")),
        PAGE: update_page(PAGE.read_text(encoding="utf-8")),
    }


if __name__ == "__main__":
    for path, text in generate().items():
        path.write_text(text, encoding="utf-8", newline="\n")
