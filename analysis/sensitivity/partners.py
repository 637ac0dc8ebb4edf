"""The partners of a param: those that are drawn together with it, and so follow it in a deterministic analysis."""

from collections.abc import Mapping

from sojourn.analysis.validation.checked import CheckedModel


def fixed_params(model: CheckedModel) -> set[str]:
    """The names to which `--set` or a scenario gives a value that does not follow from their own."""
    by_scenario = {let.name.name for let in model.scenario_lets.values() if let.name not in let.formula.walk()}
    return by_scenario | model.request.replaced


def find_partners(model: CheckedModel, name: str) -> list[str]:
    """The params correlated with it, or the rest of its Dirichlet, unless this run gives them a value."""
    partners = model.program.inputs.partners(name)
    fixed = fixed_params(model) if partners else set()
    return [partner for partner in partners if partner not in fixed]


def follow_moves(model: CheckedModel, moves: Mapping[int, float]) -> dict[int, float]:
    """The values to which these moves take the inputs that are correlated with them."""
    inputs = model.program.inputs
    moved = {inputs.inputs[index].param for index in moves}
    followers = {name for group in inputs.correlated for param in moved for name in group.partners(param)}
    if not followers:
        return {}
    followers -= moved | fixed_params(model)
    values = inputs.batch([moves], with_partners=True).inputs
    return {index: float(values[index][0]) for index, entry in enumerate(inputs.inputs) if entry.param in followers}
