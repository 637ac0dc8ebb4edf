"""The VS Code extension knows the same words as the language. `npm test` in its folder runs its grammar."""

import json
import re

import pytest
from folders import ROOT

import sojourn
from sojourn.compiler.binding.unknown import BUILT_IN
from sojourn.grammar.statements import KEYWORD_DESCRIPTIONS
from sojourn.live.glossary import GLOSSARY

EXTENSION = ROOT / "editors" / "vscode"
RULES = {
    (
        "table",
        "declaration",
        "moves",
        "setting",
        "opening",
        "phrase",
        "clause",
        "switch",
        "logic",
    ): KEYWORD_DESCRIPTIONS,
    ("built-in",): BUILT_IN,
}


def read(name):
    return json.loads((EXTENSION / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize("names", RULES)
def test_the_grammar_lists_the_words_of_the_language(names):
    rules = read("syntaxes/sojourn.tmLanguage.json")["repository"]
    patterns = " ".join(rules[name].get("match") or rules[name]["begin"] for name in names)
    listed = {word for group in re.findall(r"\(([\w|]+)\)", patterns) for word in group.split("|")}
    assert listed == set(RULES[names])


def test_the_grammar_colours_every_function_and_distribution():
    rules = read("syntaxes/sojourn.tmLanguage.json")["repository"]
    for name in GLOSSARY["function"]:
        assert re.match(rules["function"]["match"], f"{name}(1)")[0] == name
    for name in (*GLOSSARY["distribution"], *GLOSSARY["likelihood"]):
        assert re.match(rules["distribution"]["match"], f"~ {name}")[2] == name


def test_the_manifest_names_this_version_and_files_that_exist():
    manifest = read("package.json")
    (language,), (grammar,) = manifest["contributes"]["languages"], manifest["contributes"]["grammars"]
    assert manifest["version"] == sojourn.__version__
    assert read(grammar["path"])["scopeName"] == grammar["scopeName"]
    assert read(language["configuration"])["comments"] == {"lineComment": "//"}
