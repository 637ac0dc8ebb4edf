"""The fence around the public API. A name that is added here is kept in every later release."""

import inspect
import pickle
import re
import subprocess
import sys

import pytest
from folders import CASES, ROOT

import sojourn

RESULT = {"diagnostics", "save", "to_dict", "to_frame", "to_text"}
MEMBERS = {
    "Result": RESULT,
    "RunResult": RESULT | {"plot"},
    "MatrixResult": RESULT,
    "ThresholdResult": RESULT,
    "ScenariosResult": RESULT,
    "DiffResult": RESULT,
    "BestFitResult": RESULT,
    "AuditResult": RESULT | {"ok"},
    "TraceResult": RESULT | {"plot"},
    "CurvesResult": RESULT | {"plot"},
    "TornadoResult": RESULT | {"plot"},
    "SweepResult": RESULT | {"plot"},
    "PsaResult": RESULT | {"plot", "draws_frame"},
    "CalibrationResult": RESULT | {"plot", "draws_frame"},
    "SimulationResult": RESULT | {"plot", "people_frame"},
    "FitResult": RESULT | {"plot"},
    "Report": {"diagnostics", "save"},
    "Workbook": {"save"},
}
OTHER_TYPES = {"CheckResult", "Diagnostic", "Diagram", "ImportResult", "Model"}
ERRORS = {"CalibrationInterrupt", "CallError", "ClusterError", "ModelError"}
FUNCTIONS = {"check", "fit", "import_treeage", "load", "loads"}


def test_these_names_are_exported_and_no_others():
    assert set(sojourn.__all__) == {*MEMBERS, *OTHER_TYPES, *ERRORS, *FUNCTIONS, "__version__"}
    assert all(getattr(sojourn, name).__name__ == name for name in sojourn.__all__ if name != "__version__")
    with pytest.raises(AttributeError, match="no attribute 'Program'"):
        _ = sojourn.Program


def test_type_checkers_see_every_exported_name():
    seen = re.findall(r"import (\w+) as \1", inspect.getsource(sojourn))
    assert {*seen, "__version__"} == set(sojourn.__all__)


@pytest.mark.parametrize("name", MEMBERS)
def test_a_result_has_these_members_and_no_others(name):
    assert {member for member in dir(getattr(sojourn, name)) if member[0] != "_"} == MEMBERS[name]


def test_the_manual_names_every_export():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in sojourn.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_each_method_gives_its_exported_type():
    model = sojourn.load("teaching_chain")
    made = {
        "CheckResult": sojourn.check("teaching_chain"),
        "RunResult": model.run(),
        "TraceResult": model.trace(),
        "MatrixResult": model.matrix(),
        "CurvesResult": sojourn.load(CASES / "curves/since_entry.sjn").curves(),
        "Diagram": model.diagram(),
        "TornadoResult": model.tornado(),
        "SweepResult": model.sweep("c_drug", steps=2),
        "ThresholdResult": model.threshold("c_drug"),
        "ScenariosResult": model.run_scenarios(),
        "PsaResult": model.psa(10, workers=1),
        "SimulationResult": model.simulate(10, workers=1),
        "CalibrationResult": sojourn.load(CASES / "calibration/conjugate.sjn").calibrate(
            method="sir", samples=500, draws=100, workers=1
        ),
        "AuditResult": model.audit(draws=200, people=100),
        "DiffResult": model.diff(model),
        "Workbook": model.workbook(),
        "FitResult": sojourn.fit(CASES / "fitting/plateau.csv", time="months", event="died", unit="months"),
    }
    assert [name for name, value in made.items() if type(value) is not getattr(sojourn, name)] == []


@pytest.mark.parametrize(
    ("call", "keyword"),
    [
        (lambda model: model.psa(workers=2, cluster="anywhere"), "`workers` or `cluster`"),
        (lambda model: model.psa(max_wtp=0), "`max_wtp=100_000`"),
        (lambda model: model.psa(evppi="c_drug,"), "`evppi="),
        (lambda model: model.sweep([]), '`["price", "risk"]`'),
        (lambda model: model.sweep("c_drug", steps=1), "`steps`"),
        (lambda model: model.sweep(["c_drug", "p_sick"], on="cost"), "`on` and `against`"),
        (lambda model: model.sweep({"c_drug": (2, 1)}), "`(0.1, 0.3)`"),
        (lambda model: model.sweep({"c_drug": 5}), "`(0.1, 0.3)`"),
        (lambda model: model.run(against=["Usual", "Drug"]), "Pass one name"),
        (lambda model: model.tornado(strategy=["Usual", "Drug"]), "Pass one name"),
        (lambda model: model.diff("teaching_chain"), "`sojourn.load(path)`"),
        (lambda _: sojourn.load("teaching_chain", set="c_drug=1"), "`set={"),
        (lambda model: model.threshold([]), '`threshold("price")`'),
    ],
)
def test_a_wrong_call_is_a_value_error_that_names_keywords_not_flags(call, keyword):
    with pytest.raises(sojourn.CallError) as raised:
        call(sojourn.load("teaching_chain"))
    assert isinstance(raised.value, ValueError)
    assert keyword in str(raised.value) and "--" not in str(raised.value)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_a_list_of_one_comparator_is_that_comparator():
    model = sojourn.load("teaching_chain")
    assert model.run(against=["Usual"]).to_dict() == model.run(against="Usual").to_dict()


def test_a_figure_keeps_the_name_of_its_class():
    assert type(sojourn.load("teaching_chain").trace().plot()).__name__ == "Plot"


def test_the_command_still_names_its_flags(cli):
    assert "Write `--max-wtp 100000`." in cli("psa", "teaching_chain", "--max-wtp", "0").stderr


def test_the_places_that_tracebacks_once_named_still_import():
    from sojourn.grammar.diagnostics import Diagnostic, ModelError
    from sojourn.model import Model, load
    from sojourn.render.output import CallError
    from sojourn.runtime.parallel.cluster import ClusterError

    for value in (Diagnostic, ModelError, Model, load, CallError, ClusterError):
        assert value is getattr(sojourn, value.__name__)


def test_importing_the_package_and_its_errors_loads_no_compiler():
    code = "import sys; from sojourn import CallError, ModelError; print({'lark', 'sympy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
