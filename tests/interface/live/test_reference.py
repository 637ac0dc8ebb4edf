"""The glossary, `sojourn reference`, and the files that are generated from the language's tables."""

import runpy

import pytest
from folders import ROOT

from sojourn.compiler.binding.distributions import JOINTS
from sojourn.compiler.binding.unknown import BUILT_IN, CALLABLE
from sojourn.grammar.parser import keyword_spellings
from sojourn.live.glossary import GLOSSARY
from sojourn.live.reference import build_tables, format_reference
from sojourn.runtime.ir.distributions import FAMILIES
from sojourn.runtime.ir.likelihoods import LIKELIHOODS


def test_the_glossary_has_every_word_and_no_other():
    assert {namespace: set(entries) for namespace, entries in GLOSSARY.items()} == {
        "clock": set(BUILT_IN),
        "function": set(CALLABLE),
        "distribution": {*FAMILIES, *JOINTS},
        "likelihood": set(LIKELIHOODS),
    }
    assert all(all(entry) for entries in GLOSSARY.values() for entry in entries.values())


def test_every_word_can_be_looked_up():
    for word in (*keyword_spellings().values(), *(name for entries in GLOSSARY.values() for name in entries)):
        assert f"`{word}" in format_reference(word)


def test_the_command_prints_everything_one_table_or_one_word(cli):
    def headings(*word):
        return [line for line in cli("reference", *word).stdout.splitlines() if line.startswith("## ")]

    assert len(headings()) == len(build_tables())
    assert headings("functions") == ["## Functions"]
    assert headings("normal") == ["## Distributions", "## Likelihoods"]
    assert "| `chained` | `payoff` |" in cli("reference", "payoff").stdout


@pytest.mark.parametrize(
    ("word", "hint"), [("tunels", "Did you mean `tunnels`?"), ("?", "Leave it out"), ("", "Leave")]
)
def test_an_unknown_word_is_a_wrong_call(cli, word, hint):
    done = cli("reference", word)
    assert (done.exit_code, done.stdout) == (2, "")
    assert hint in done.stderr


def test_the_generated_files_are_up_to_date():
    """The page may lack a new function, so that adding one takes no other file. It may not show a wrong row."""
    functions = set(build_tables()["functions"].to_markdown().splitlines()[2:])
    for path, text in runpy.run_path(str(ROOT / "tools" / "generate.py"))["generate"]().items():
        lines = path.read_text(encoding="utf-8").splitlines()
        expected = [line for line in text.splitlines() if line in lines or line not in functions]
        assert lines == expected, "Run `python tools/generate.py`."


def test_the_page_has_every_table():
    page = (ROOT / "docs" / "language.md").read_text(encoding="utf-8")
    assert [name for name in build_tables() if f"<!-- generated: {name} -->\n\n|" not in page] == []
