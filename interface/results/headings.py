"""The headings of results, which say what was changed for the run."""

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s


def run_heading(model: CheckedModel) -> str:
    """The first line of a command's output: the title, and what was changed for this run."""
    changes = _changes(model)
    title = model.title or ""
    return f"{title} ({'; '.join(changes)})".lstrip() if changes else title


def _changes(model: CheckedModel) -> list[str]:
    scenarios = [f"scenario: {model.declarations.scenarios[name].title}" for name in model.request.scenarios]
    return scenarios + [let.span.text for let in model.request.overrides]


def heading(model: CheckedModel) -> str:
    """What a page or a workbook is called. Its reader has no command line, so it names `--wtp` too."""
    request = model.request
    changes = _changes(model) + ([f"willingness to pay: {request.wtp.span.source.text}"] if request.wtp else [])
    name = model.title or (request.file.name if request.file else "A model")
    return f"{name} ({'; '.join(changes)})" if changes else name


def wtp_change(model: CheckedModel) -> str:
    """A sentence, if `--wtp` was given."""
    if model.request.wtp is None:
        return ""
    written = next((line.wtp.span.text for line in model.declarations.file.lines(s.Compare) if line.wtp), "none")
    given = model.request.wtp.span.source.text
    return f"The willingness to pay is set to {given} for this run. The model has {written}."
