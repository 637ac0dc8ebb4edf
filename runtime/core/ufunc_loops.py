"""The machine code behind numpy's and scipy's functions, such as `exp` and `log_ndtr`.

The core calls these loops itself. So it has no mathematics of its own that could differ from numpy's, and uses the
vector instructions that numpy chose for this processor.
"""

import ctypes
from functools import cache
from typing import NamedTuple

import numpy as np


class Loop(NamedTuple):
    """The addresses of `void loop(char **arrays, intp *length, intp *strides, void *data)`, and of its data."""

    function: int
    data: int


class _UfuncHead(ctypes.Structure):
    """The first fields of `PyUFuncObject` after the object's header, as numpy's C API documents them."""

    _fields_ = (
        ("nin", ctypes.c_int),
        ("nout", ctypes.c_int),
        ("nargs", ctypes.c_int),
        ("identity", ctypes.c_int),
        ("functions", ctypes.POINTER(ctypes.c_void_p)),
        ("data", ctypes.POINTER(ctypes.c_void_p)),
        ("ntypes", ctypes.c_int),
    )


@cache
def find_loop(ufunc: np.ufunc) -> Loop | None:
    """Its loop from up to three floats to one, or None if it has none, or is not laid out as expected."""
    signature = "d" * ufunc.nin + "->d"
    if ufunc.nin > 3 or ufunc.signature or signature not in ufunc.types:
        return None
    head = _UfuncHead.from_address(id(ufunc) + object.__basicsize__)
    if (head.nin, head.nout, head.nargs, head.ntypes) != (ufunc.nin, ufunc.nout, ufunc.nargs, ufunc.ntypes):
        return None
    index = ufunc.types.index(signature)
    if not head.functions or not head.functions[index]:
        return None
    return Loop(head.functions[index], (head.data[index] or 0) if head.data else 0)
