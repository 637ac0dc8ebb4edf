"""Validate `--json` output against the shipped schemas, more strictly than a user would.

The shipped schemas allow further keys and any diagnostic code, since later releases may add them. Here every object is
closed and the codes are listed, so that a key or a code that is added without its schema fails a test.
"""

import json
from functools import cache
from importlib.resources import files

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from sojourn.grammar.codes import CODES

SCHEMAS = {file.name: json.loads(file.read_text(encoding="utf-8")) for file in (files("sojourn") / "schemas").iterdir()}


def _closed(schema, file):
    """A copy that allows only the keys that it names. Each `$ref` is inlined, since an object may extend another."""
    closed = {"required": [], "properties": {}}
    if "$ref" in schema:
        target_file, _, name = schema["$ref"].partition("#/$defs/")
        target_file = target_file or file
        closed |= _closed(SCHEMAS[target_file]["$defs"][name], target_file)
    for keyword, value in schema.items():
        if keyword == "required":
            closed[keyword] += value
        elif keyword == "properties":
            closed[keyword] |= {key: _closed(part, file) for key, part in value.items()}
            closed["additionalProperties"] = False
        elif keyword in ("items", "additionalProperties"):
            closed[keyword] = _closed(value, file)
        elif keyword == "anyOf":
            closed[keyword] = [_closed(part, file) for part in value]
        elif keyword not in ("$ref", "$defs"):
            closed[keyword] = value
    if schema is SCHEMAS["common.json"]["$defs"]["diagnostic"]:
        closed["properties"]["code"]["enum"] = list(CODES)
    return {keyword: value for keyword, value in closed.items() if value not in ([], {})}


@cache
def strict_validator(file):
    return Draft202012Validator(_closed(SCHEMAS[file], file))


def schema_file(command, status, output):
    return "failure.json" if status and output.keys() == {"diagnostics"} else f"{command}.json"


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def validated_output(command, result):
    """The JSON that a `CliRunner` result printed. Raises `ValidationError` unless it fits the command's schema."""
    output = json.loads(result.stdout, parse_constant=_refuse)
    validator = strict_validator(schema_file(command, result.exit_code, output))
    if error := best_match(validator.iter_errors(output)):
        raise error
    return output
