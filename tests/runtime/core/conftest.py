import pytest


@pytest.fixture(autouse=True)
def needs_llvmlite():
    pytest.importorskip("llvmlite")
