"""Run an acceptance case through the command line.

A case is `NAME.json`: a `command`, its `exit` status, and what to `expect` at paths in its JSON. The model is
`NAME.sjn`, unless `model` names another file or a shipped model. A path steps by `.key`, `[index]` and
`[key=value,key=value]`. In the command, `{here}` is the case's folder.
"""

import json
import re
from pathlib import Path

import pytest
from folders import CASES
from json_schemas import validated_output
from typer.testing import CliRunner

from sojourn.cli.main import app

WANG = CASES / "papers" / "wang2019_natural_history.json"


def has(item, key, wanted):
    found = "+".join(item[key]) if isinstance(item[key], list) else item[key]
    return found == float(wanted) if type(found) in (int, float) else ("null" if found is None else found) == wanted


def step(value, selector, key):
    if key:
        return [value[key]] if key in value else []
    items = list(value.values()) if isinstance(value, dict) else value
    if re.fullmatch(r"-?\d+", selector):
        return items[int(selector) :][:1]
    return [item for item in items if all(has(item, *pair.split("=")) for pair in selector.split(","))]


def reached(output, path):
    values = [output]
    for selector, key in re.findall(r"\[([^\]]*)\]|([^.\[]+)", path):
        values = [found for value in values for found in step(value, selector, key)]
    return values


def holds(expect, values):
    if expect.get("absent") or not values:
        return bool(expect.get("absent")) and not values
    if "contains" in expect:
        return any(expect["contains"].lower() in str(value).lower() for value in values)
    if "value" not in expect:
        return expect.get("min", values[0]) <= values[0] <= expect.get("max", values[0])
    if "rel" in expect or "abs" in expect:
        return values[0] == pytest.approx(expect["value"], rel=expect.get("rel", 0), abs=expect.get("abs", 0))
    return values[0] == expect["value"]


def output_of(file):
    case = json.loads(file.read_text(encoding="utf-8"))
    model = case.get("model", f"{file.stem}.sjn")
    verb, *options = (word.replace("{here}", str(file.parent)) for word in case["command"])
    arguments = [verb, str(file.parent / model) if Path(model).suffix else model, *options, "--json"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == case["exit"], result.output
    return validated_output(verb, result)


def misses(file, output):
    """The expectations that do not hold, each with what was found."""
    case = json.loads(file.read_text(encoding="utf-8"))
    found = [(expect, reached(output, expect["path"])) for expect in case["expect"]]
    return [(expect, values) for expect, values in found if not holds(expect, values)]
