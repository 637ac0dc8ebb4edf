"""The examples in README.md, CONTRIBUTING.md and docs/*.md are run, and must give what the pages show.

A page's fenced blocks run in order, in one empty folder. The words after the opening fence say how:

    sjn              a whole model, which must load without a warning
    sjn fragment     part of a model, of which only the syntax is checked
    sjn faulty       a whole model, which must have an error or a warning
    python           run, sharing its names with the page's other blocks; with `>>>`, as a doctest
    console          each `$ sojourn ...` line is run; other commands are left alone
    ... file=NAME    any block is first saved under this name, for the blocks after it
    ... skip         not run, like a block in any other language (`sh`, `text`)

The lines under a command are its standard output and error together. A line of `...` stands for any number of lines,
and `...` within a line for any text. With no lines under it, a command may print anything. It must end with status 0,
unless the lines show an error. Links to the project's own files and headings must lead somewhere.
"""

import doctest
import re
import runpy
import shlex
import textwrap
from pathlib import Path

import pytest
import typer.main
from folders import ROOT
from typer.testing import CliRunner

import sojourn
from sojourn.cli.main import app
from sojourn.grammar.diagnostics import Diagnostics, Source
from sojourn.grammar.parser import parse

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(.*)\n((?:.*\n)*?)\1```$", re.MULTILINE)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page: Path) -> str:
    return page.read_text(encoding="utf-8")


def matches(shown: str, printed: str) -> bool:
    pattern = "".join(
        r"(?:.*\n)*?" if line.strip() == "..." else ".*".join(map(re.escape, line.rstrip().split("..."))) + r"\n"
        for line in shown.strip("\n").splitlines()
    )
    return bool(re.fullmatch(pattern, "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())))


def check_model(text: str, words: list[str], where: str) -> None:
    if "fragment" in words:
        found = Diagnostics()
        parse(Source(where, text), found)
    else:
        try:
            found = sojourn.loads(text).diagnostics
        except sojourn.ModelError as fault:
            found = fault.diagnostics
    assert bool(tuple(found)) == ("faulty" in words), "\n".join([where, *map(str, found)])


def check_python(text: str, names: dict[str, object], where: str) -> None:
    if ">>>" in text:
        test, report = doctest.DocTestParser().get_doctest(text, names, where, None, 0), []
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
        names |= test.globs
    else:
        Path("example.py").write_text(text, encoding="utf-8")
        names |= runpy.run_path("example.py", names)


def check_console(text: str, where: str) -> None:
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        program, *arguments = shlex.split(command, comments=True)
        if program == "sojourn":
            result = CliRunner().invoke(app, arguments, prog_name="sojourn", catch_exceptions=False)
            story = f"{where}: `{command}` ended with status {result.exit_code} and printed:\n{result.output}"
            assert bool(result.exit_code) == bool(re.search(r"^[Ee]rror:", shown, re.MULTILINE)), story
            # The runner buffers the two streams, and so may not keep the order that a terminal shows.
            orders = (result.output, result.stderr + result.stdout, result.stdout + result.stderr)
            assert not shown.strip() or any(matches(shown, printed) for printed in orders), story


@every_page
def test_the_examples_give_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, names = read(page), {}
    for block in BLOCK.finditer(source):
        language, *words = block[2].split() or [""]
        text, where = textwrap.dedent(block[3]), f"{page.name}:{len(source[: block.start()].splitlines()) + 1}"
        for word in words:
            if word.startswith("file="):
                Path(word.removeprefix("file=")).write_text(text, encoding="utf-8")
        if "skip" in words:
            continue
        if language == "sjn":
            check_model(text, words, where)
        elif language == "python":
            check_python(text, names, where)
        elif language == "console":
            check_console(text, where)


@every_page
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", read(page))):
        target = page.parent / file if file else page
        assert target.exists(), f"{page.name} links to {file}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in read(PAGES[0])] == []


def test_every_command_and_flag_is_documented():
    text = "".join(map(read, PAGES))
    for name, command in typer.main.get_command(app).commands.items():
        assert f"sojourn {name}" in text
        flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
        assert [flag for flag in flags if flag not in text] == []


def test_every_public_name_is_documented():
    text = read(ROOT / "docs" / "python.md")
    names = [*sojourn.__all__, *(name for name in dir(sojourn.Model) if not name.startswith("_"))]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


@pytest.mark.parametrize(
    ("shown", "expected"),
    [("a 1\nb\nc", True), ("a ...\n...", True), ("...\nc", True), ("a 1\nb", False), ("a 2\n...", False)],
)
def test_output_is_elided_only_where_the_page_says_so(shown, expected):
    assert matches(shown, "a 1\nb\nc\n") == expected
