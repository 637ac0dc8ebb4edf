import pytest
from audit_models import audited

from sojourn.analysis.audit.audit import TESTS


@pytest.fixture
def only(monkeypatch):
    """Run one of the audit's tests."""

    def run(name, text, **options):
        monkeypatch.setattr("sojourn.analysis.audit.audit.TESTS", {name: TESTS[name]})
        return audited(text, **options)[name]

    return run
