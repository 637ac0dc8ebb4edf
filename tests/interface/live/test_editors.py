"""The VS Code extension knows the same words as the language. `npm test` in its folder runs its grammar."""

import json
import re

import pytest
from folders import ROOT

import sojourn
from sojourn.live.lexer import vocabulary

EXTENSION = ROOT / "editors" / "vscode"
RULES = {
    "keywords": ("table", "declaration", "setting", "opening", "phrase", "clause", "switch", "logic"),
    "functions": ("function",),
    "distributions": ("distribution",),
    "built_in": ("built-in",),
}


def read(name):
    return json.loads((EXTENSION / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize("kind", RULES)
def test_the_grammar_lists_the_words_of_the_language(kind):
    rules = read("syntaxes/sojourn.tmLanguage.json")["repository"]
    patterns = " ".join(rules[name].get("match") or rules[name]["begin"] for name in RULES[kind])
    listed = {word for group in re.findall(r"\(([\w|]+)\)", patterns) for word in group.split("|")}
    assert listed == getattr(vocabulary(), kind)


def test_the_manifest_names_this_version_and_files_that_exist():
    manifest = read("package.json")
    (language,), (grammar,) = manifest["contributes"]["languages"], manifest["contributes"]["grammars"]
    assert manifest["version"] == sojourn.__version__
    assert read(grammar["path"])["scopeName"] == grammar["scopeName"]
    assert read(language["configuration"])["comments"] == {"lineComment": "//"}
