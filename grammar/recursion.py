"""Recursion that does not use Python's stack, which a chain of 10,000 lets would overflow.

Write the recursive function as a generator, and run it with `run_recursion(depth(tree))`:

    def depth(node) -> Recursion[int]:
        return 1 + (yield depth(node.child)) if node.child else 0
"""

from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Recursion: TypeAlias = Generator[Any, Any, T]


def run_recursion(call: Recursion[T]) -> T:
    """Run a generator in which `value = yield other(...)` stands for a recursive call."""
    stack: list[Recursion[Any]] = [call]
    value: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(value))
            value = None
        except StopIteration as done:
            stack.pop()
            value = done.value
    result: T = value
    return result


def reachable(starts: Iterable[T], successors: Callable[[T], Iterable[T]]) -> set[T]:
    """The starts, and all that can be reached from them, such as the names that a formula reads at any remove."""
    reached = set(starts)
    stack = list(reached)
    while stack:
        new = set(successors(stack.pop())) - reached
        reached |= new
        stack += new
    return reached
