"""The covariance matrix of each `mvnormal`, below the inputs."""

from collections.abc import Collection

from sojourn.runtime.ir.inputs import Inputs
from sojourn.workbook.worksheets import Cell, Worksheet


def add_covariances(sheet: Worksheet, inputs: Inputs, shown: Collection[int]) -> None:
    """Add each matrix once, if any of its members is among the inputs that are `shown`."""
    for joint in inputs.joints:
        if joint.kind == "mvnormal" and any(member in shown for member in joint.members):
            names = [inputs.inputs[member].name for member in joint.members]
            sheet.add()
            sheet.add(
                "Covariances", *(Cell(f"({n})", style="heading") for n in range(1, len(names) + 1)), style="header"
            )
            for number, (name, row) in enumerate(zip(names, inputs.covariances(joint).tolist(), strict=True), 1):
                sheet.add(f"({number}) {name}", *(Cell(value, style="faint") for value in row))
