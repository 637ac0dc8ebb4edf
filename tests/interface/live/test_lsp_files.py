"""The language server on models of several files, through a real client."""

import pytest
from lsp_client import Editor
from lsprotocol import types
from pygls.exceptions import JsonRpcException

BASE = """\
payoff cost
param price = 100
param spare = 1
let dose = 2
strategy Usual
    cost = price * dose
"""
MAIN = """\
use "parts/base.sjn"
override param price = 150
strategy New
    cost = price * dose + 1
"""


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    editor = Editor(root=tmp_path_factory.mktemp("workspace"))
    yield editor
    assert editor.quit() == (0, "")


@pytest.fixture
def study(editor, here):
    """Opens a file of a study that lies on the disk."""
    (here / "parts").mkdir()
    (here / "parts/base.sjn").write_text(BASE)
    (here / "main.sjn").write_text(MAIN)
    opened = []

    def open_file(name):
        opened.append(editor.open((here / name).read_text(), here / name))
        return opened[-1]

    yield open_file
    for buffer in opened:
        buffer.close()


def definitions(buffer, place):
    params = types.DefinitionParams(buffer.id, buffer.position(place))
    found = buffer.editor.ask(types.TEXT_DOCUMENT_DEFINITION, params)
    return [(each.uri.rpartition("/")[2], each.range.start.line + 1) for each in found]


def renamed_lines(buffer, place, name):
    found = buffer.editor.ask(types.TEXT_DOCUMENT_RENAME, types.RenameParams(buffer.id, buffer.position(place), name))
    return {uri.rpartition("/")[2]: [e.range.start.line + 1 for e in edits] for uri, edits in found.changes.items()}


def test_an_unsaved_fault_in_a_used_file_shows_on_the_use_line(study, editor):
    main, base = study("main.sjn"), study("parts/base.sjn")
    assert main.diagnostics() == []
    assert base.diagnostics() == []  # `spare` may serve another model
    base.change(BASE.replace("dose = 2", "dose = 2 * gone"))
    (fault,) = main.diagnostics(bool)
    assert main.marked(fault.range) == '"parts/base.sjn"'
    assert fault.message.startswith("In `parts/base.sjn`, line 4: `gone` is not defined")
    location = fault.related_information[0].location
    assert (location.uri, base.marked(location.range)) == (base.uri, "gone")
    assert [base.marked(each.range) for each in base.diagnostics(bool)] == ["gone"]
    editor.published.clear()
    base.close()
    assert main.diagnostics() == []


def test_a_missing_file_is_noticed_when_it_comes(study, here, editor):
    (here / "parts/base.sjn").unlink()
    main = study("main.sjn")
    assert [fault.code for fault in main.diagnostics()] == ["file"]
    editor.published.clear()
    (here / "parts/base.sjn").write_text(BASE)
    assert "Base value 150" in main.hover("= |price")


def test_definitions_hover_and_completion_reach_a_used_file(study):
    main = study("main.sjn")
    assert definitions(main, "* |dose") == [("base.sjn", 4)]
    assert definitions(main, "= |price") == [("main.sjn", 2)]
    assert definitions(main, "param |price") == [("base.sjn", 2), ("main.sjn", 2)]
    assert definitions(main, '"parts/|base') == [("base.sjn", 1)]
    assert "let dose = 2  // line 4 of `parts/base.sjn`" in main.hover("* |dose")
    assert "replaces the one from a used file" in main.hover("over|ride")
    assert {"dose", "spare"} <= main.completions("* |dose")
    assert main.completions("param |price") == {"price", "spare", "dose"}
    assert "horizon" in main.completions("override |param")
    assert {"use", "override"} <= main.completions("|override")
    assert [symbol.name for symbol in main.outline()] == ["price", "New"]


def test_a_part_is_checked_within_the_model_that_uses_it(study, here):
    (here / "parts/extra.sjn").write_text("let extra = 3 * dose\n")
    (here / "main.sjn").write_text(MAIN.replace("+ 1", "+ extra") + 'use "parts/extra.sjn"\n')
    extra = study("parts/extra.sjn")
    assert extra.diagnostics() == []
    assert "6" in extra.hover("let |extra")
    assert definitions(extra, "|dose") == [("base.sjn", 4)]
    extra.change("let extra = 3 * dse\n")
    assert [extra.marked(fault.range) for fault in extra.diagnostics()] == ["dse"]


@pytest.mark.parametrize("start", ["main.sjn", "parts/base.sjn"])
def test_a_rename_reaches_every_model_that_shares_the_name(study, here, start):
    (here / "other.sjn").write_text('use "parts/base.sjn"\n\nstrategy Half\n    cost = price / 2\n')
    (here / "apart.sjn").write_text(BASE)
    lines = renamed_lines(study(start), "= |price", "fee")
    assert lines == {"main.sjn": [2, 4], "base.sjn": [2, 6], "other.sjn": [4]}


def test_a_rename_that_would_break_another_model_is_refused(study, here):
    (here / "other.sjn").write_text('use "parts/base.sjn"\nlet fee = 5\nstrategy Half\n    cost = fee\n')
    main = study("main.sjn")
    with pytest.raises(JsonRpcException, match=r"In `other\.sjn`.*`fee` is already used on line 2"):
        renamed_lines(main, "= |price", "fee")
    assert renamed_lines(main, "strategy |New", "Newer") == {"main.sjn": [3]}
