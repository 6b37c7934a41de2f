"""Named blocks of unknowns, and the vector that holds them. `blocks` lists the blocks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Flag, auto

import numpy as np
from numpy.typing import ArrayLike

from monophysics.fit.problem.fall import Fall
from monophysics.optimisation.prior import Prior
from monophysics.physics.kernels.lanes import MAX_LANES
from monophysics.physics.kernels.law import Law
from monophysics.physics.laws import LAWS
from monophysics.records.clip import Clip

Values = dict[str, np.ndarray]
"""Each block's values by its name: (...) for a single number, and else (..., size)."""


class Phase(Flag):
    """The parts of the fit that may vary a block."""

    NEVER = 0  # a choice that each start makes, or a quantity that follows from others
    COARSE = auto()  # the first look at each start
    FINE = auto()  # all later stages
    ALL = COARSE | FINE


@dataclass(frozen=True)
class Block:
    """Unknowns that belong together. Its functions are pickled, so none may be a lambda.

    Attributes:
        name: Its key in `Values`.
        prior: Its prior, bounds and finite-difference step; None if a clip has no such unknown. The
            step should move the outline by a fraction of a pixel.
        phases: When it is free.
        quantity: What it sets: `velocity`, `spin` or a field of `Material`.
        value: That quantity (B, ...) in SI units, from all blocks' values and the body's width, m.
    """

    name: str
    prior: Callable[[Clip, Fall], Prior | None]
    phases: Phase = Phase.FINE
    quantity: str | None = None
    value: Callable[[Values, np.ndarray], np.ndarray] | None = None

    def applies(self, law: Law) -> bool:
        """Whether it has any effect under a law."""
        own = any(self.quantity in other.reads for other in LAWS.values())
        return not own or self.quantity in law.reads


@dataclass(frozen=True, eq=False)
class Parameters:
    """One clip's vector of P unknowns.

    Attributes:
        blocks: In the vector's order.
        slices: Where each lies, by its name.
        prior: Of the whole vector.
    """

    blocks: tuple[Block, ...]
    slices: dict[str, slice]
    prior: Prior

    @staticmethod
    def of(blocks: Iterable[Block], clip: Clip, fall: Fall) -> "Parameters":
        """Lay out those of the blocks that a clip has."""
        priors = {block: prior for block in blocks if (prior := block.prior(clip, fall))}
        ends = np.cumsum([0, *(len(prior.mean) for prior in priors.values())]).tolist()
        slices = {block.name: slice(*ends[k : k + 2]) for k, block in enumerate(priors)}
        fields = zip(*(vars(prior).values() for prior in priors.values()), strict=True)
        return Parameters(tuple(priors), slices, Prior(*map(np.concatenate, fields)))

    def with_prior(self, name: str, mean: ArrayLike, std: ArrayLike) -> "Parameters":
        """The same with another normal prior for a block."""
        means, stds, place = self.prior.mean.copy(), self.prior.std.copy(), self[name]
        means[place] = np.clip(mean, self.prior.low[place], self.prior.high[place])
        stds[place] = std
        return replace(self, prior=replace(self.prior, mean=means, std=stds))

    def __len__(self) -> int:
        return len(self.prior.mean)

    def __getitem__(self, name: str) -> int | slice:
        """A block's place in the vector: an index if it is a single number."""
        place = self.slices[name]
        return place.start if place.stop - place.start == 1 else place

    def values(self, vectors: np.ndarray) -> Values:
        """Vectors (..., P) by block."""
        return {name: vectors[..., self[name]] for name in self.slices}

    def indices(self, *names: str) -> np.ndarray:
        """The places of these blocks in the vector."""
        return np.array([k for name in names for k in range(len(self))[self.slices[name]]], int)

    def free(self, phase: Phase, law: Law, shape_modes: int) -> np.ndarray:
        """The places of the unknowns to vary, with at least the first `shape_modes` modes.

        Rollouts come in SIMD blocks, so more modes fill what the last block has to spare.
        """
        chosen = [
            b for b in self.blocks if phase & b.phases and b.applies(law) and b.name != "shape"
        ]
        free = self.indices(*(block.name for block in chosen))
        rollouts = 1 + len(free) + shape_modes
        spare = -rollouts % MAX_LANES
        return np.concatenate([free, self.indices("shape")[: shape_modes + spare]])
