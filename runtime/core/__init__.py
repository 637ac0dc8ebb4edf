"""The compiled core: one small virtual machine in LLVM's machine code, and what assembles routines for it.

It knows nothing of models. The engines trace their numpy formulas into a `Graph`, which `assemble` turns into a
`Routine` of vector instructions, which the machine runs on a tile of parameter sets or people at a time.
"""
