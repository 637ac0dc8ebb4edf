"""A simulated person's random numbers. Each is a hash of the person's number and of an address.

The address holds the seed, the subgroup, the stage, and a trait's name or a node's depth in its subtree. Comments and
layout do not enter it. So strategies have common random numbers, and a person has the same life however many others are
simulated, and on whichever machine.

numpy's generators give only whole streams, whereas a branch needs the numbers of just those who reach it. So this is
SplitMix64 (Steele, Lea and Flood, 2014), read at the person's position.

The hash and the addresses must never change: that would change the results of every seed, which users have published.
"""

import hashlib
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.trees import Step

Address: TypeAlias = "partial[str]"  # gives a decision's address at a stage

MAX_PEOPLE = 10**10
_PEOPLE_BITS = 34
_STEP = np.uint64(0x9E3779B97F4A7C15)
MIX_SHIFTS, MIX_FACTORS = (30, 27, 31), (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


def stream_positions(draws: range, people: range) -> Any:
    """Where these people read every stream, in each of these draws in turn. The base case is draw 0."""
    numbers = np.arange(draws.start, draws.stop, dtype=np.uint64)[:, None] << np.uint64(_PEOPLE_BITS)
    return ((numbers + np.arange(people.start, people.stop, dtype=np.uint64)) * _STEP).ravel()


def branch_address(fork: str, stage: int | None) -> str:
    """That of the number which picks a branch. `fork` is as `find_forks` gives it, and a tree has no stage."""
    return f"{'tree' if stage is None else stage} {fork}"


def trait_address(trait: str, each_cycle: bool, stage: int | None) -> str:
    """That of the number behind a trait."""
    return f"trait {trait} {(stage or 0) if each_cycle else ''}"


@lru_cache(maxsize=4096)  # arms and chains meet the same addresses
def stream_key(address: str) -> np.uint64:
    """Where an address's stream begins."""
    return np.uint64(int.from_bytes(hashlib.blake2b(address.encode(), digest_size=8).digest()))


def uniform(positions: Any, address: str) -> Array:
    """The numbers at these positions of an address's stream: strictly between 0 and 1, so quantiles are finite."""
    bits = positions + stream_key(address)
    for shift, factor in zip(MIX_SHIFTS, MIX_FACTORS, strict=False):
        bits ^= bits >> shift
        bits *= factor
    bits ^= bits >> MIX_SHIFTS[-1]
    bits >>= 11
    bits |= 1
    values: Array = bits.view(np.int64).astype(float)
    values *= 2.0**-53
    return values


def find_forks(steps: Sequence[Step]) -> list[tuple[list[int], str]]:
    """For each step: the branches that can be taken from it, and the address of the number that picks one.

    An address names the subtree or `start` that the node stands in, and its depth there. So a subtree decides alike for
    a person, by whichever way a strategy leads there. No path meets an address twice.
    """
    return _forks(steps[0], steps)  # a tuple can hold no cache, so its root does


@cached_in_owner(keep=1, spare=4096)
def _forks(root: Step, steps: Sequence[Step]) -> list[tuple[list[int], str]]:
    children: list[list[int]] = [[] for _ in steps]
    for index, step in enumerate(steps[1:], 1):
        if not (step.probability and step.probability.equals(0)):
            children[step.parent].append(index)
    forks = []
    below: list[tuple[str, dict[str, int]]] = []  # the anchor, and the forks passed under each anchor
    for step, branches in zip(steps, children, strict=True):
        anchor, passed = below[step.parent] if below else ("", {})
        anchor = step.anchor or anchor
        forks.append((branches, f"{anchor} {passed.get(anchor, 0)}"))
        below.append((anchor, passed | {anchor: passed.get(anchor, 0) + 1} if len(branches) > 1 else passed))
    return forks
