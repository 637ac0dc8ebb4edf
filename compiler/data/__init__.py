"""Read tables and saved draws from files as people save them.

A file becomes rows of cells (`table_files`, `workbooks`), and the table is found among its titles and notes (`grids`).
Each column, or else the whole file, then decides the decimal mark (`table_numbers`). A guess that could change a number
gives a warning, and an ambiguous cell is an error: a misread thousands mark or scale gives a plausible wrong number.
"""
