"""The lexer for Pygments."""

import subprocess
import sys
import tomllib
from pkgutil import resolve_name

import pytest
from folders import ROOT
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, String

from sojourn.live.lexer import SojournLexer
from sojourn.models import shipped


def words(text, kind):
    return [word for found, word in SojournLexer().get_tokens(text) if found is kind]


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_model_is_read_whole_and_without_an_error(name):
    text = shipped()[name].read_text(encoding="utf-8")
    tokens = list(SojournLexer().get_tokens(text))
    assert "".join(word for _, word in tokens) == text
    assert [word for kind, word in tokens if kind is Error] == []


def test_each_word_has_its_kind():
    text = 'param p = .5 ~ beta(sd=1e-2) range 0..3.5% "a // b" // why\n→ A: max(_stage, beta) ≥ 1 == 2'
    assert words(text, Keyword) == ["param", "range"]
    assert words(text, Name.Builtin) == ["beta", "max"]
    assert words(text, Name.Builtin.Pseudo) == ["_stage"]
    assert words(text, Number) == [".5", "1e-2", "0", "3.5%", "1", "2"]
    assert words(text, Operator) == ["=", "~", "=", "..", "→", "≥", "=="]
    assert (words(text, String), words(text, Comment.Single)) == (['"a // b"'], ["// why"])


def test_a_keyword_that_serves_as_a_name_is_a_name():
    text = (
        "let year(day) = rate\nweight = source per year\nstart: #\ntable t clamp\n  year range\n  <1 $5\ntiming start"
    )
    assert words(text, Keyword) == ["let", "per", "year", "table", "clamp", "timing", "start"]
    assert words(text, Error) == []


@pytest.mark.parametrize("text", ["state $\nlet a = (\n", "state $\n" * 60, "state $ " + "(" * 300 + "\n"])
def test_a_faulty_model_is_still_highlighted(text):
    assert "".join(word for _, word in SojournLexer().get_tokens(text)) == text
    assert (words(text, Keyword)[0], words(text, Error)[0]) == ("state", "$")


def test_it_is_declared_as_a_plugin():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert resolve_name(project["entry-points"]["pygments.lexers"]["sojourn"]) is SojournLexer


def test_other_users_of_pygments_do_not_pay_for_the_compiler():
    code = "import sys, sojourn.live.lexer; sys.exit(bool({'lark', 'numpy', 'sympy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
