"""`sojourn fmt`: the layout that it gives, the meaning that it keeps, and the files that it writes."""

import json
import re
import shutil
from pathlib import Path

import pytest
from folders import CASES
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import random_model
from typer.testing import CliRunner

import sojourn
from sojourn.cli.main import app
from sojourn.grammar import formatter
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source
from sojourn.grammar.formatter import format_source
from sojourn.grammar.parser import parse
from sojourn.models import shipped

UNTIDY, TIDY = 'title  "é"\nlet a=1\n', 'title "é"\nlet a = 1\n'


def formatted(text):
    return format_source(Source("m.sjn", text))


def tree(text):
    found = Diagnostics()
    file = parse(Source("m.sjn", text), found)
    assert not found.failed, "\n".join([text, *map(str, found)])
    return file


LAYOUTS = {
    "spacing": ("let f ( x,y )=-x^-2*(y- -1)+t . a [ x ]", "let f(x, y) = -x ^ -2 * (y - -1) + t.a[x]"),
    "keywords before brackets": ("cohort(1)+(not(a)and(b))", "cohort (1) + (not (a) and (b))"),
    "names like keywords": ("let rate=discount (range,1,2)-per", "let rate = discount(range, 1, 2) - per"),
    "commas that may be in numbers": (
        "let a=min(p, 1,500)+t[0,5]+min(p,q)",
        "let a = min(p, 1,500) + t[0,5] + min(p, q)",
    ),
    "params": ("param a=1~beta( sd = .1 )range + - 20%", "param a = 1 ~ beta(sd=.1) range +-20%"),
    "numbers": ("param a=1_000.50 range-1E-5..3.50 %", "param a = 1_000.50 range -1E-5 .. 3.50 %"),
    "signs": ("→A:a×b÷c−1≥2\n“x\\y – z”:#", '-> A: a * b / c - 1 >= 2\n"x\\\\y – z": #'),
    "indentation": ("state A\n\tx :1\n\t  ->B\n\t->A:#", "state A\n    x: 1\n        -> B\n    -> A: #"),
    "blank lines": ("\n\nlet a = 1  \n \n\n\nlet b = 2\n\n", "let a = 1\n\nlet b = 2"),
    "a plain run": ("let a = 1\nlet long = 2", "let a = 1\nlet long = 2"),
    "a padded run": (
        "let a  = 1\n// why\nlet long = 2\n\nlet longer = 3",
        "let a    = 1\n// why\nlet long = 2\n\nlet longer = 3",
    ),
    "only the padded clause": (
        'param a = 1 ~ beta  "A"\nparam bb = 22 range 1..3 "B"',
        'param a = 1 ~ beta         "A"\nparam bb = 22 range 1 .. 3 "B"',
    ),
    "padded branches": ("a:  0.1\n  c = 1\nlong: #", "a:    0.1\n    c = 1\nlong: #"),
    "tables": (
        "table t\n 年龄 x // head\n  // between\n   40–44 “a b” 1\n 5 - 2.50 // z",
        'table t\n    年龄   x            // head\n    // between\n    40–44  "a b"  1\n    5      -      2.50  // z',
    ),
    "comments beside": (
        'let a = 1 // one\n          // more\nlet bb = "//"//two',
        'let a = 1      // one\n               // more\nlet bb = "//"  //two',
    ),
    "comments alone": (
        "state A\n// first\n  -> A\n  // last\n // half\n// next\nstate B",
        "state A\n    // first\n    -> A\n    // last\n    // half\n// next\nstate B",
    ),
    "hanging lines": (
        "let a = max( // why\n1,\n// or\n\n min(\n2,x\n)\n// end\n  )",
        "let a = max(  // why\n    1,\n    // or\n\n    min(\n        2, x\n    )\n    // end\n)",
    ),
    "lines under a word": (
        "let a=if(b,1,\n      if(c,2,\n         3))",
        "let a = if(b, 1,\n        if(c, 2,\n           3))",
    ),
    "faults other than syntax": ("let a=nothing\nlet a=a", "let a = nothing\nlet a = a"),
    "deep brackets": ("let a=" + "(" * 200 + "1" + ")" * 200, "let a = " + "(" * 200 + "1" + ")" * 200),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name):
    before, after = LAYOUTS[name]
    assert formatted(before) == after + "\n"
    assert formatted(after + "\n") == after + "\n"


def scrambled(text, random):
    """The same model with other indents, spaces, signs, breaks and comments."""
    step, lines, notes = random.choice([" ", "  ", "\t", "       "]), [], iter(range(10**6))

    def note():
        return random.choice(["", "", "", f'{" " * random.randrange(4)}// ({next(notes)} " #'])

    for line in text.splitlines():
        code, depth = step * ((len(line) - len(line.lstrip())) // 4), 0
        for word in re.findall(r'"[^"]*"|//.*|\s+|[(),]|[^\s(),]+', line.strip()):
            depth += (word == "(") - (word == ")")
            if word.isspace():
                word = " " * random.choice([1, 1, 1, 2, 5])
            elif word in "(," and depth and ":" not in line.partition("(")[2] and random.random() < 0.3:
                word += note() + "\n" + random.choice(["", note() + "\n"]) + " " * random.randrange(30)
            code += random.choice([word, {"*": "×", "->": "→", "<=": "≤", "/": "÷"}.get(word, word)])
        lines += [code + note(), *(" " * random.randrange(12) + note() for _ in range(random.choice([0, 0, 0, 1, 3])))]
    return "\n".join(lines)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.randoms(use_true_random=True))
def test_any_layout_keeps_its_meaning_and_settles_at_once(seed, random):
    _, original = random_model(seed, trackers=seed % 2)
    untidy = scrambled(original, random)
    tidy = formatted(untidy)
    assert tree(tidy) == tree(original)
    assert re.findall("//.*", tidy) == re.findall("//.*", untidy)
    assert re.findall(r"\d[\d._%]*", tidy) == re.findall(r"\d[\d._%]*", untidy)
    assert formatted(tidy) == tidy


@pytest.mark.parametrize("name", shipped())
def test_the_shipped_models_are_formatted(name):
    text = shipped()[name].read_text(encoding="utf-8")
    assert formatted(text) == text


def test_the_results_of_the_cases_stay_the_same(tmp_path):
    def outcome(file):
        try:
            return sojourn.load(file).run().to_dict()["results"]
        except ModelError as fault:
            return [diagnostic.code for diagnostic in fault.diagnostics]

    changed = 0
    for file in sorted(shutil.copytree(CASES, tmp_path / "cases").rglob("*.sjn")):
        text = file.read_text(encoding="utf-8")
        try:
            tidy = formatted(text)
        except ModelError as fault:
            assert {diagnostic.code for diagnostic in fault.diagnostics} <= {"syntax", "indentation"}, file
            continue
        if tidy != text:
            before = outcome(file)
            file.write_text(tidy, encoding="utf-8")
            assert outcome(file) == before, file
            changed += 1
    assert changed


@pytest.mark.parametrize(("old", "new"), [("0.50", "0.5"), ("    c", "c"), ("// why", ""), ("c =", "c = =")])
def test_a_slip_of_the_formatter_is_never_written(cli, monkeypatch, old, new):
    text = "let a=1\n\n\nstate A\n  c=0.50 // why\n"
    lay_out = formatter._Layout.text
    monkeypatch.setattr(formatter._Layout, "text", lambda page: lay_out(page).replace(old, new))
    Path("m.sjn").write_text(text)
    result = cli("fmt", "m.sjn", "--json")
    assert (result.exit_code, result.json["diagnostics"][0]["code"]) == (1, "format")
    assert Path("m.sjn").read_text() == text


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("utf-8", ""), ("utf-8", "\ufeff"), ("utf-16-le", "\ufeff"), ("utf-16-be", "\ufeff"), ("cp1252", "")],
)
def test_a_file_stays_as_it_was_saved(cli, encoding, mark, ending):
    Path("m.sjn").write_bytes((mark + UNTIDY.replace("\n", ending)).encode(encoding))
    assert cli("fmt", "m.sjn").exit_code == 0
    assert Path("m.sjn").read_bytes() == (mark + TIDY.replace("\n", ending)).encode(encoding)


def test_a_link_is_followed_and_the_mode_kept_and_a_tidy_file_untouched(cli, here):
    file, link = here / "m.sjn", here / "link.sjn"
    file.write_text(UNTIDY, encoding="utf-8")
    file.chmod(0o640)
    link.symlink_to(file)
    assert cli("fmt", link).stderr == f"Wrote {link}\n"
    written = file.stat()
    assert link.is_symlink() and file.read_text(encoding="utf-8") == TIDY and written.st_mode & 0o777 == 0o640
    assert cli("fmt", link, "--json").json == {"files": [{"file": str(link), "changed": False}], "diagnostics": []}
    assert (file.stat().st_ino, file.stat().st_mtime_ns) == (written.st_ino, written.st_mtime_ns)


def test_check_and_diff_write_nothing(cli):
    Path("a.sjn").write_text(UNTIDY, encoding="utf-8")
    Path("b.sjn").write_text(TIDY, encoding="utf-8")
    checked, shown = cli("fmt", "--check", "a.sjn", "b.sjn"), cli("fmt", "--diff", "a.sjn")
    assert checked.exit_code == 1 and "`a.sjn` is not formatted" in checked.stderr and "b.sjn" not in checked.stderr
    assert shown.exit_code == 0 and "-let a=1\n" in shown.stdout and "+let a = 1\n" in shown.stdout
    assert cli("fmt", "--check", "b.sjn").exit_code == 0
    assert Path("a.sjn").read_text(encoding="utf-8") == UNTIDY


def test_a_faulty_file_is_left_alone_and_stops_no_other(cli):
    Path("a.sjn").write_text("let a=1\nlet b = (\n")
    Path("b.sjn").write_text(UNTIDY, encoding="utf-8")
    result = cli("fmt", "a.sjn", "missing.sjn", "b.sjn")
    assert result.exit_code == 1 and "a.sjn:2" in result.stderr and "no file `missing.sjn`" in result.stderr
    assert (Path("a.sjn").read_text(), Path("b.sjn").read_text(encoding="utf-8")) == ("let a=1\nlet b = (\n", TIDY)


def test_standard_input():
    def piped(text, *options):
        return CliRunner().invoke(app, ["fmt", "-", *options], input=text.encode(), catch_exceptions=False)

    assert piped(UNTIDY).stdout == piped(TIDY).stdout == TIDY
    assert json.loads(piped(UNTIDY, "--json").stdout)["files"] == [{"file": "-", "changed": True, "text": TIDY}]
    assert [(result.exit_code, result.stdout) for result in (piped(UNTIDY, "--check"), piped("let"))] == [(1, "")] * 2


@pytest.mark.parametrize(
    ("name", "way_out"),
    [("m.trex", "sojourn import m.trex"), ("teaching_tree", "sojourn examples teaching_tree"), ("-", "by itself")],
)
def test_what_is_not_a_file_of_source_is_refused_before_any_is_written(cli, name, way_out):
    Path("a.sjn").write_text(UNTIDY, encoding="utf-8")
    result = cli("fmt", "a.sjn", name)
    assert result.exit_code == 2 and way_out in result.stderr
    assert Path("a.sjn").read_text(encoding="utf-8") == UNTIDY


def test_the_warning_of_a_comma_in_a_number_outlives_formatting(faults):
    text = "payoff cost\nlet price=900\nstrategy S\n  cost=min(price, 1,500)\n"
    assert [each.message for each in faults(formatted(text))] == ["`1,500` is read as two values, not as one number."]
