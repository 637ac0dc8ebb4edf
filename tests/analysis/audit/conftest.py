import pytest
from audit_models import audited

from sojourn.results.audit import TESTS


@pytest.fixture
def only(monkeypatch):
    """Run one of the audit's tests."""

    def run(name, text, **options):
        monkeypatch.setattr("sojourn.results.audit.TESTS", {name: TESTS[name]})
        return audited(text, **options)[name]

    return run
