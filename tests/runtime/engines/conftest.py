import pytest


@pytest.fixture(autouse=True, params=["numpy", "compiled"])
def engine(request, monkeypatch):
    """Every test of the engines runs on both."""
    if request.param == "compiled":
        pytest.importorskip("llvmlite")
    monkeypatch.setenv("SOJOURN_ENGINE", request.param)
    return request.param
