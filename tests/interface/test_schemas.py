"""The shipped JSON Schemas. The `cli` fixture validates every `--json` output of every test against them."""

from pathlib import Path

import pytest
import trex
import typer.main
from folders import CASES
from json_schemas import SCHEMAS, schema_file, strict_validator, validated_output
from jsonschema import Draft202012Validator, validators
from referencing import Registry
from referencing.jsonschema import DRAFT202012
from typer.testing import CliRunner

from sojourn.cli.main import app
from sojourn.runtime.methods.calibration.fit import Fit

REGISTRY = Registry().with_contents(SCHEMAS.items())
MODEL = """
horizon 3 years
timing start
payoff cost
payoff qaly
compare cost per qaly wtp 100
param risk = 0.3 range 0.1..0.5 ~ beta(3, 7)
param price = 20 range 0..900
let protection = 0
subgroup Young
    weight 0.5
subgroup Old
    weight 0.5
measure dead = count(Dead) over count(Alive, Dead)
strategy Nothing
    -> Alive
strategy Drug
    let protection = 0.5
    offered: 1
        option Take
            cost = price
            -> Alive
        option Refuse
            cost = 300
            -> Alive
state Alive
    qaly = 1 per year
    -> Dead: risk * (1 - protection)
    -> Alive: #
state Dead absorbing
"""
FILES = {
    "m.sjn": MODEL,
    "family.sjn": MODEL.replace("subgroup Old\n", "subgroup Old\n    for protection in 0.1\n"),
    "uses.sjn": 'use "m.sjn"',
    "dear.sjn": MODEL.replace("price = 20", "price = 400"),
    "risky.sjn": MODEL.replace("beta(3, 7)", "normal(0.3, 0.2)"),
    "curved.sjn": f"{MODEL}let os = exponential(rate=risk)\n",
    "zombies.sjn": MODEL.replace("state Dead absorbing", "state Dead absorbing\n    qaly = 1 per year"),
    "fitted.sjn": (CASES / "calibration" / "conjugate.sjn").read_text(encoding="utf-8"),
    "trial.csv": (CASES / "fitting" / "plateau.csv").read_text(encoding="utf-8"),
    "frail.sjn": (CASES / "memory" / "frailty.sjn").read_text(encoding="utf-8"),
}
CALIBRATE = "calibrate fitted.sjn --method sir --samples 2000 --draws 100 --workers 1"
# Between them, these print every key that the schemas name.
CALLS = [
    "check m.sjn",
    "check uses.sjn",
    "run m.sjn --by-state --undiscounted --against Nothing --x cost",
    "run family.sjn --by-state",
    "run missing.sjn",
    "trace m.sjn --people 50",
    "matrix m.sjn",
    "draw m.sjn -o m.dot",
    "tornado m.sjn --on icer",
    "sweep m.sjn --param price --steps 2",
    "threshold m.sjn --param price",
    "scenarios m.sjn",
    "scenarios m.sjn --draws 20 --cumulative --workers 1",
    "psa risky.sjn --draws 300 --invalid drop --evppi risk --workers 1",
    "psa m.sjn --draws 4 --people 50 --workers 1",
    "simulate m.sjn --people 50 --histories 1 --x cost --workers 1",
    CALIBRATE,
    "fit trial.csv --time months --event died --unit months",
    "curves curved.sjn --data trial.csv",
    "audit zombies.sjn --dead Dead --draws 20 --people 50",
    "diff frail.sjn frail.sjn --people 50",
    "diff m.sjn dear.sjn",
    "export m.sjn",
    "report m.sjn --draws 0 --workers 1",
    "import guessed.trex",
    "import lost.trex",
    "fmt m.sjn --diff",
    "fmt -",
    "new first.sjn",
    "examples",
    "examples teaching_tree",
]


def objects_in(schema):
    """Every `properties` mapping in a schema."""
    if isinstance(schema, dict):
        if "properties" in schema:
            yield schema["properties"]
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            yield from objects_in(part)


def test_each_command_with_json_has_a_schema():
    commands = typer.main.get_command(app).commands
    with_json = {name for name, command in commands.items() if any("--json" in flag.opts for flag in command.params)}
    assert SCHEMAS.keys() == {f"{name}.json" for name in (*with_json, "common", "failure")}
    assert {call.split()[0] for call in CALLS} == with_json


@pytest.mark.parametrize("file", sorted(SCHEMAS))
def test_each_schema_is_valid(file):
    Draft202012Validator.check_schema(SCHEMAS[file])


def test_a_stock_validator_accepts_the_outputs_and_every_key_is_printed(monkeypatch):
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    branches = trex.end("a", 1, 0.5), trex.end("b", 2, 0.7)
    Path("guessed.trex").write_bytes(trex.document(trex.chance("A", *branches, ProbCoherency="Normalize")))
    Path("lost.trex").write_bytes(trex.document(trex.end("A", "NoSuchFunction(1)")))
    seen = set()

    def note_keys(validator, properties, instance, schema):
        if isinstance(instance, dict):
            seen.update((id(properties), key) for key in instance)
        return Draft202012Validator.VALIDATORS["properties"](validator, properties, instance, schema)

    # `$schema` would make a `$ref` switch back to the stock class, which notes nothing.
    bare = {file: {key: part for key, part in schema.items() if key != "$schema"} for file, schema in SCHEMAS.items()}
    noting = validators.extend(Draft202012Validator, {"properties": note_keys})
    registry = Registry().with_contents(bare.items(), default_specification=DRAFT202012)

    def validate(call):
        command, *arguments = call.split()
        result = CliRunner().invoke(app, [command, *arguments, "--json"], input="let a=1", catch_exceptions=False)
        output = validated_output(command, result)
        noting({"$ref": schema_file(command, result.exit_code, output)}, registry=registry).validate(output)

    for call in CALLS:
        validate(call)

    score = Fit.score

    def score_and_interrupt(fit, sets):
        if fit.best.point is not None:
            raise KeyboardInterrupt
        return score(fit, sets)

    monkeypatch.setattr(Fit, "score", score_and_interrupt)
    validate(CALIBRATE)

    for file, schema in SCHEMAS.items():
        assert [key for keys in objects_in(schema) for key in keys if (id(keys), key) not in seen] == [], file


@pytest.mark.parametrize(
    ("spoil", "fits_the_shipped_schema"),
    [
        (lambda output: output.pop("diagnostics"), False),
        (lambda output: output["results"][0].pop("icer"), False),
        (lambda output: output["results"][0].update(status="best"), False),
        (lambda output: output["results"][0]["payoffs"].update(cost="12"), False),
        (lambda output: output["diagnostics"][0].update(line=1.5), False),
        (lambda output: output.update(new_key=1), True),
        (lambda output: output["results"][0].update(new_key=1), True),
        (lambda output: output["diagnostics"][0].update(code="new-code"), True),
    ],
)
def test_a_wrong_output_is_refused_and_an_addition_only_by_the_tests(cli, spoil, fits_the_shipped_schema):
    Path("m.sjn").write_text(f"{MODEL}let unused = 1\n", encoding="utf-8")
    output = cli("run", "m.sjn", "--json").json
    shipped = Draft202012Validator({"$ref": "run.json"}, registry=REGISTRY)
    assert shipped.is_valid(output)
    spoil(output)
    assert shipped.is_valid(output) == fits_the_shipped_schema
    assert not strict_validator("run.json").is_valid(output)
