"""TreeAge's distributions as ours."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from sojourn.compiler.treeage import findings as guesses
from sojourn.compiler.treeage.formulas import ONE, call, number, op
from sojourn.compiler.treeage.reader import Entry
from sojourn.compiler.treeage.vocabulary import Vocabulary, parameters
from sojourn.grammar import syntax as s

_TWO = number(2)


def distribution(entry: Entry, vocabulary: Vocabulary) -> s.Call | s.Formula:
    """A call of one of our distributions, wrapped in `Brackets` if it is only a formula for the mean."""
    findings, written = vocabulary.findings, parameters(entry)
    kind = entry.get("Type").casefold() or "normal"
    subtype = written.pop("subtype", "")
    original = f"{entry.get('Type') or 'Normal'}({'; '.join(f'{name}={text}' for name, text in written.items())})"
    if kind == "table":
        drawn, mean = None, _table_mean(written.get("table", ""), vocabulary)
    else:
        given = {name: vocabulary.formula(text) for name, text in written.items()}
        drawn, mean = _family(kind, subtype, given)
    if kind in ("gompertz", "table", "exponential") or (kind, subtype) == ("uniform", "1"):
        findings.guess(guesses.DISTRIBUTION)
    why = ""
    if entry.get("SamplingRate") not in ("", "SampleEV", "SampleOncePerEV"):
        why = "it is drawn for each person or cycle"
    elif not vocabulary.is_constant(written.values()):
        why = "its parameters change with the node or the stage"
    elif drawn is None:
        why = "Sojourn has no such distribution"
    if drawn and not why:
        return drawn
    if mean is None:
        return s.Brackets(findings.untranslated(original, why))
    findings.lose(f"`{original}` stands at its mean, as in a roll-back, and is not drawn in a PSA: {why}")
    return s.Brackets(mean)


def _family(kind: str, subtype: str, p: Mapping[str, s.Formula]) -> tuple[s.Call | None, s.Formula | None]:
    """The distribution and its mean, where we have them."""
    match kind, *sorted(p):
        case "normal", "mean", "stddev":
            return call("normal", p["mean"], p["stddev"]), p["mean"]
        case "beta", "alpha", "beta":
            return call("beta", p["alpha"], p["beta"]), op("/", p["alpha"], op("+", p["alpha"], p["beta"]))
        case "beta", "n", "r":
            return call("beta", p["r"], op("-", p["n"], p["r"])), op("/", p["r"], p["n"])
        case "gamma", "alpha", "lambda":
            return call("gamma", shape=p["alpha"], rate=p["lambda"]), op("/", p["alpha"], p["lambda"])
        case "poisson", "lambda":
            return call("poisson", mean=p["lambda"]), p["lambda"]
        case "exponential", "lambda":
            return call("exponential", rate=p["lambda"]), op("/", ONE, p["lambda"])
        case "lognormal", "sigmastddevoflogs", "umeanoflogs":
            centre, spread = p["umeanoflogs"], p["sigmastddevoflogs"]
            mean: s.Formula = call("exp", op("+", centre, op("/", op("^", spread, _TWO), _TWO)))
            return call("lognormal", meanlog=centre, sdlog=spread), mean
        case "weibull", "scalefactor", "shape":
            return call(
                "weibull", shape=p["shape"], scale=op("^", p["scalefactor"], op("/", number(-1), p["shape"]))
            ), None
        case "gompertz", "gamma", "lambda":
            return call("gompertz", shape=p["gamma"], rate=p["lambda"]), None
        case "uniform", "high", "low":
            return None if subtype == "1" else call("uniform", p["low"], p["high"]), op(
                "/", op("+", p["low"], p["high"]), _TWO
            )
        case "triangular", "likeliest", "max", "min":
            ends = p["min"], p["likeliest"], p["max"]
            return call("triangular", *ends), op("/", op("+", *ends), number(3))
        case "pert", "likeliest", "max", "min", "shape":
            mean = op("/", op("+", p["min"], op("*", p["shape"], p["likeliest"]), p["max"]), op("+", p["shape"], _TWO))
            return call("pert", p["min"], p["likeliest"], p["max"]) if p["shape"] == number(4) else None, mean
    return None, None


def _table_mean(name: str, vocabulary: Vocabulary) -> s.Formula | None:
    """The index is drawn, with the first column as weights."""
    table = vocabulary.tables.get(name.strip().casefold())
    try:
        rows = (
            [(float(r.attrib["Index"]), float(r.attrib["Values"].split()[0])) for r in table.element.findall("Row")]
            if table
            else []
        )
        return number(Fraction(repr(sum(index * weight for index, weight in rows) / sum(weight for _, weight in rows))))
    except (ArithmeticError, LookupError, ValueError):
        return None
