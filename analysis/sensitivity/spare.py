"""What a used file offers and the model leaves unused, such as the fitted curves that it did not choose."""

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s


def find_spare_names(model: CheckedModel) -> set[str]:
    """The top-level params and lets of used files that the model never names, not even through others of them."""
    file = model.declarations.file
    offered: dict[str, list[s.Statement]] = {}
    for line in file.body:
        if isinstance(line, s.Let | s.Param) and line.span.source.included:
            for name in line.names if isinstance(line, s.Param) else (line.name,):
                if name.span not in model.bindings.read:  # as by a table's cell, which is no formula of a line
                    offered.setdefault(name.root, []).append(line)
    is_offered = {id(line) for lines in offered.values() for line in lines}
    waiting = [line for line in file.walk() if id(line) not in is_offered]
    while waiting:
        for name in s.find_names(waiting.pop().formulas()):
            waiting += offered.pop(name.root, [])
    return set(offered)
