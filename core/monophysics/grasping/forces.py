"""Each sample's force between the plates, from the one squeeze that was solved: the twin's.

A body of another size and material is at the same strain after a travel in proportion to its
width. Bumps change how soon the plates meet much of the surface: an elastic foundation under each
plate (Winkler's) gives the travel at which the twin is pressed as hard.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from monophysics.grasping.compression import Compression
from monophysics.grasping.placement import Placement
from monophysics.records.samples import Samples, paired
from monophysics.records.solid import Solid
from monophysics.samples.intervals import stretches

POINTS = 400  # of the surface near the plates
WAVES, BUMP_LENGTH = 32, 0.3  # of the bumps; over which they are alike, in the body's length
MAX_GROWTH = 3.0  # the power of the travel with which a force goes on past the last step
# A shell's force goes with the travel (Reissner), and a solid ball's with its power 3/2 (Hertz).
# Two that bounce alike agree at this share of the width, by 14 finite-element balls.
SHELL_SQUASH = 0.27


@dataclass(frozen=True)
class SampledForces:
    """N samples between the plates.

    Attributes:
        widths: (N,) the gap at first touch, m.
        travel: (K,) from there, m.
        forces: (N, K) on one plate, N.
    """

    widths: np.ndarray
    travel: np.ndarray
    forces: np.ndarray

    def at(self, travels: np.ndarray) -> np.ndarray:
        """(N,) each one's force after its own travel (N,), m."""
        pairs = zip(travels, self.forces, strict=True)
        return np.array([np.interp(travel, self.travel, force) for travel, force in pairs])

    def travels_to(self, forces: float | np.ndarray) -> np.ndarray:
        """(N,) the travel at which each reaches a force, or its own (N,), N; else the last, m."""
        rising = np.maximum.accumulate(self.forces, axis=1)
        pairs = zip(np.broadcast_to(forces, len(rising)), rising, strict=True)
        return np.array([np.interp(force, curve, self.travel) for force, curve in pairs])


def sampled_forces(
    samples: Samples,
    solid: Solid,
    placement: Placement,
    steps: Compression,
    travel: np.ndarray,
    hold: float,
    hollow: bool = False,
) -> SampledForces:
    """For the twin's `solid` between the plates, with its `steps`, after `travel` (K,), m, and a
    `hold`, s. A `hollow` ball's twin is the solid one that bounces alike."""
    rng, maps, axis = np.random.default_rng(1), stretches(samples, solid), placement.axes[:, 2]
    thicker = np.linalg.norm(maps @ axis, axis=1)[:, None]
    length = float(np.ptp(placement.vertices, axis=0).max())
    loads = _foundation_loads(placement, samples["roughness"] * length, length, travel, rng)
    travels = _equivalent_travels(samples, loads, travel) / thicker

    last = steps.travel[-1]
    growth = np.log(steps.force[-1] / max(steps.force[-2], 1e-30)) / np.log(last / steps.travel[-2])
    forces = PchipInterpolator(steps.travel, steps.force)(travels.clip(0, last))
    forces *= np.maximum(travels / last, 1) ** np.clip(growth, 0, MAX_GROWTH)
    if hollow:
        forces *= np.sqrt(np.maximum(SHELL_SQUASH * placement.width / travels.clip(1e-9), 1))
    moduli = samples.modulus_after(hold) * samples["stiffening"] * np.linalg.det(maps)
    secants = moduli[:, None] / thicker * samples.softening(travel[None] / placement.width)
    unsolved = paired(rng.normal(size=(len(samples) // 2, 1))) * np.interp(
        travel, steps.travel, steps.errors
    )
    return SampledForces(
        placement.width * thicker[:, 0], travel, forces * secants / secants[0] * np.exp(unsolved)
    )


def _equivalent_travels(samples: Samples, loads: np.ndarray, travel: np.ndarray) -> np.ndarray:
    """(N, K) the twin's travels, m, that press as hard as each sample's `loads` (N, K).

    Bumps only lower a force, and a fitted twin has as many false ones as it lacks true ones. So the
    median sample is firmer than the twin by as much as bumps soften that, but no firmer than if the
    twin's whole contact had been flat.
    """
    own, slopes = loads[0], np.gradient(loads[0], travel)
    bumpy = np.interp(loads, own, travel) + (loads - own[-1]).clip(0) / slopes[-1]
    shares = bumpy.clip(1e-12) / travel.clip(1e-12)
    usual = samples.quantiles(shares, [0.5])
    flat = 2 - own.clip(1e-30) / (travel * slopes).clip(1e-30)
    return travel * shares / usual * np.minimum(1 / usual, flat)


def _foundation_loads(
    placement: Placement,
    heights: np.ndarray,
    length: float,
    travel: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """(N, K) in any unit, after `travel` (K,), m, with random bumps of RMS `heights` (N,), m."""
    points, areas = placement.points, placement.areas
    reach = np.abs(points[:, 2]).max() - travel[-1] / 2 - 2 * heights.max()
    near = np.flatnonzero(np.abs(points[:, 2]) >= reach)
    points = points[rng.choice(near, POINTS, p=areas[near] / areas[near].sum())]
    phases = points @ rng.normal(size=(3, WAVES)) / (BUMP_LENGTH * length)
    waves = np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(WAVES)
    # The body turns until it lies between the plates, which takes out any slope.
    plane = np.column_stack([np.ones(POINTS), points[:, :2]])
    waves -= plane @ np.linalg.lstsq(plane, waves, rcond=None)[0]
    bumps = paired(rng.normal(size=(len(heights) // 2, 2 * WAVES))) @ waves.T * heights[:, None]
    levels, loads = points[:, 2] + bumps, np.zeros((len(heights), len(travel)))
    for side in (-1, 1):
        own = side * levels[:, side * points[:, 2] > 0]
        depths = own.max(axis=1, keepdims=True, initial=0) - own
        loads += (travel[:, None, None] / 2 - depths).clip(0).sum(axis=2).T
    return loads
