"""What all parts of one translation share."""

from dataclasses import dataclass

from sojourn.compiler.treeage.formulas import FormulaTranslator
from sojourn.compiler.treeage.log import ImportLog
from sojourn.compiler.treeage.names import Namespace
from sojourn.compiler.treeage.reader import TrexDocument
from sojourn.compiler.treeage.symbols import SymbolTable


@dataclass(frozen=True)
class ImportContext:
    """The model that is being translated, and the tools that every translator needs."""

    document: TrexDocument
    symbols: SymbolTable
    names: Namespace  # the top-level names of the new model
    log: ImportLog
    translate: FormulaTranslator  # call it on the text of a formula
