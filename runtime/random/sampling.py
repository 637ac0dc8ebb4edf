"""Draw the inputs of a PSA. Randomness is addressed, not consumed: each input has a stream for each block of draws.

A stream is numpy's SFC64, seeded by a BLAKE2b hash of the seed, the block's number and the input's name. A block is
always drawn whole. So draw number i of an input is the same however the work is shared out, however many draws are
asked for, and whatever other params the model has.

The block size, the hash and the addresses must never change: that would change the draws of every seed, and with them
results that users have published. numpy does not promise the same draws across its versions, so saved draws, not seeds,
are the lasting record of a PSA.
"""

import hashlib
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.evaluator import MAX_VALUES, Evaluator
from sojourn.runtime.ir.inputs import Distribution, Inputs, Joint

DRAWS_PER_BLOCK = 8192  # part of every stream's address: another size would change the draws of every seed


def stream(address: str) -> np.random.Generator:
    """A generator that depends on this address alone."""
    digest = hashlib.blake2b(address.encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest)))


def draw(inputs: Inputs, seed: int, draws: range, wanted: int) -> Evaluator:
    """An evaluator for these draws, which lie in one block. Inputs outside the bit mask `wanted` are not drawn."""
    block, first = divmod(draws.start, DRAWS_PER_BLOCK)
    # A whole block serves the next batches too. With thousands of inputs it is too large, and is drawn again for each.
    whole_block_fits = len(inputs.inputs) * DRAWS_PER_BLOCK <= MAX_VALUES
    kept = range(DRAWS_PER_BLOCK) if whole_block_fits else range(first, first + len(draws))
    values = _draw_block(inputs, seed, block, wanted, kept)
    part = slice(first - kept.start, first - kept.start + len(draws))
    batch = {index: column[part] if len(column) > 1 else column for index, column in values.items()}
    return Evaluator(batch, len(draws))


def draw_columns(inputs: Inputs, seed: int, draws: int, indices: list[int]) -> Array:
    """The first `draws` draws of these inputs, (inputs, draws)."""
    values = np.empty((len(indices), draws))
    wanted = sum(1 << index for index in set(indices))
    for first in range(0, draws if indices else 0, DRAWS_PER_BLOCK):
        evaluator = draw(inputs, seed, range(first, min(first + DRAWS_PER_BLOCK, draws)), wanted)
        for row, index in enumerate(indices):
            values[row, first : first + DRAWS_PER_BLOCK] = evaluator.inputs[index]
    return values


def uncertain_inputs(inputs: Inputs) -> list[int]:
    """The inputs that have a distribution of their own."""
    return [i for i, entry in enumerate(inputs.inputs) if entry.distribution or i in inputs.joint_by_input]


@cached_in_owner(keep=0, spare=1)  # a block is large, so only the latest of all models' is kept
def _draw_block(inputs: Inputs, seed: int, block: int, wanted: int, kept: range) -> dict[int, Array]:
    """Each input's draws at the positions `kept`. An input that others read stays whole until those are drawn."""
    needed = inputs.needed_by(wanted)
    terms = [term for entry in inputs.inputs for term in entry.terms]
    read = reduce(or_, (term.inputs for term in terms + [t for joint in inputs.joints for t in joint.arguments]), 0)
    cut: dict[int, Array] = {}
    values: dict[int, Array] = {}
    evaluator = Evaluator(values, DRAWS_PER_BLOCK)

    def stream_for(index: int) -> np.random.Generator:
        return stream(f"{seed} {block} {inputs.inputs[index].name}")

    with np.errstate(all="ignore"):
        for index in inputs.order:
            entry, joint = inputs.inputs[index], inputs.joint_by_input.get(index)
            if index in values:
                pass  # it was drawn with its joint input's first member
            elif not needed >> index & 1 or not (joint or entry.distribution):
                values[index] = evaluator(entry.value)
            elif joint and joint.rows is not None:
                same_file = (member for other in inputs.joints if other.file == joint.file for member in other.members)
                first = min(same_file, key=lambda member: inputs.inputs[member].name)
                rows = stream_for(first).integers(len(joint.rows), size=DRAWS_PER_BLOCK)
                values.update(zip(joint.members, np.ascontiguousarray(joint.rows[rows].T), strict=True))
            elif joint:
                drawn = _draw_joint(inputs, joint, evaluator, [stream_for(member) for member in joint.members])
                values.update(zip(joint.members, drawn, strict=True))
            elif entry.distribution:
                values[index] = _draw_single(entry.distribution, evaluator(entry.value), evaluator, stream_for(index))
            column = values[index]
            cut[index] = column[kept.start : kept.stop].copy() if len(column) > len(kept) else column
            if not read >> index & 1:
                values[index] = cut[index]
    return cut


def _draw_single(distribution: Distribution, base: Array, evaluator: Evaluator, random: np.random.Generator) -> Any:
    """One block of draws. NaN where other inputs' draws make the distribution invalid, which the checks report."""
    fixed = distribution.has_no_spread(evaluator)
    if fixed.all():
        return base
    family, parameters = distribution.family, distribution.parameters(evaluator)
    valid = family.valid(*parameters)
    if not valid.all():
        parameters = [np.where(valid, value, stand_in) for value, stand_in in zip(parameters, (1, 2, 3), strict=False)]
    parameters = [value[0] if len(value) == 1 else value for value in parameters]
    if family.draw:
        drawn = family.draw(random, DRAWS_PER_BLOCK, *parameters)
    else:
        drawn = family.quantile(random.random(DRAWS_PER_BLOCK), *parameters)
    return drawn if valid.all() else np.where(fixed, base, np.where(valid, drawn, np.nan))


def _draw_joint(inputs: Inputs, joint: Joint, evaluator: Evaluator, streams: list[np.random.Generator]) -> Any:
    arguments = np.stack(np.broadcast_arrays(*map(evaluator, joint.arguments)))
    if joint.kind == "dirichlet":
        return _draw_dirichlet(arguments, streams)
    size = len(joint.members)
    covariances = arguments.T.reshape(-1, size, size)
    finite = np.isfinite(covariances).all(axis=(1, 2))
    covariances = np.where(finite[:, None, None], covariances, 0)
    # The root of the correlations, which works for singular matrices and for scales far apart.
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    scale = np.where(sds > 0, sds, 1)
    eigenvalues, vectors = np.linalg.eigh(covariances / scale[:, :, None] / scale[:, None, :])
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None, :]) @ vectors.transpose(0, 2, 1)
    root = np.where((finite & (eigenvalues[:, 0] > -1e-6))[:, None, None], sds[:, :, None] * root, np.nan)
    noise = np.stack([random.standard_normal(DRAWS_PER_BLOCK) for random in streams])
    means = [evaluator(inputs.inputs[member].value) for member in joint.members]
    return [mean + (root[:, row].T * noise).sum(axis=0) for row, mean in enumerate(means)]


def _draw_dirichlet(counts: Array, streams: list[np.random.Generator]) -> Any:
    """From gammas on the log scale, where counts far below 1 cannot all round to zero."""
    logs = np.empty((len(counts), DRAWS_PER_BLOCK))
    for row, (count, random) in enumerate(zip(np.where(counts >= 0, counts, np.nan), streams, strict=True)):
        count = count[0] if len(count) == 1 else count
        boosted = random.standard_gamma(count + 1, DRAWS_PER_BLOCK)
        logs[row] = np.log(boosted) - random.standard_exponential(DRAWS_PER_BLOCK) / count
    gammas = np.exp(logs - logs.max(axis=0))
    return gammas / gammas.sum(axis=0)
