"""The language server on sheets of params, and on tables with keys and filters, through a real client."""

import pytest
from lsp_client import Editor
from pygls.exceptions import JsonRpcException

MODEL = """\
params from "inputs.csv"
payoff cost
let sex = "f"
let extra = 1
table fees key age, sex where year == 2031
    year  age  sex  fee
    2031  60   f    5
    2031  60   m    7
    2030  60   f    9
strategy Usual
    cost = price * fees.fee[60, sex] + extra
"""


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    editor = Editor(root=tmp_path_factory.mktemp("workspace"))
    yield editor
    assert editor.quit() == (0, "")


@pytest.fixture
def buffer(editor, here):
    (here / "inputs.csv").write_text("name,value,distribution,sd\nprice,100,gamma,10\nunit,kg,,\n")
    (here / "main.sjn").write_text(MODEL)
    buffer = editor.open(MODEL, here / "main.sjn")
    yield buffer
    buffer.close()


def test_a_sheet_s_fault_is_shown_on_its_line(buffer):
    (fault,) = buffer.diagnostics()
    assert (fault.range.start.line, "Cell B3: `kg` is not defined" in fault.message) == (0, True)


def test_a_sheet_s_params_are_known(buffer, here):
    (here / "inputs.csv").write_text("name,value,distribution,sd\nprice,100,gamma,10\n")
    buffer.change(MODEL + "\n")
    assert "param price = 100 ~ gamma(sd=10)" in buffer.hover("pri|ce *")
    assert "5" in buffer.hover("fees.f|ee[60")
    assert "price" in buffer.completions("cost = |price")
    assert len(buffer.definitions("pri|ce *")) == 1
    with pytest.raises(JsonRpcException, match=r"cell A2 of `inputs\.csv`"):
        buffer.renamed("pri|ce *", "tariff")


def test_a_table_s_line_names_columns_and_not_lets(buffer, here):
    (here / "inputs.csv").write_text("name,value\nprice,100\n")
    buffer.change(MODEL)
    assert buffer.renamed("let se|x", "group") == MODEL.replace("let sex", "let group").replace("sex]", "group]")
    assert buffer.renamed("where ye|ar", "when") == MODEL.replace("year", "when")


def test_a_file_s_columns_are_offered_as_keys_and_in_a_filter(buffer, here):
    (here / "life.csv").write_text("Deaths\nYear,Age Group,rate\n2031,0-4,1\n")
    buffer.change(MODEL + 'table life from "life.csv" key Year where \n')
    assert buffer.completions("key |Year") == {"Year", '"Age Group"', "rate"}
    assert buffer.completions("Year where |") - {"not"} == {"Year", '"Age Group"', "rate"}
