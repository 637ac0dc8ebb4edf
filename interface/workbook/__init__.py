"""Export a model as a workbook with live formulas.

The model is lowered again with its lets kept by name, and each term is written in the spreadsheet form that its
function declares. Every formula is saved with the engine's value as its cached result. `workbook.py` is the entry
point. Each kind of sheet has a module, and `formulas.py` translates the terms.
"""
