"""Equally likely bodies of one twin, simulated side by side in one batch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.machine.device import start
from monophysics.physics.batch import Batch, interpolate
from monophysics.physics.body import Body
from monophysics.physics.coarse import coarse_body, stiffened
from monophysics.physics.retry import with_shorter_steps
from monophysics.physics.rollout import Rollouts, simulate
from monophysics.prediction.draws import MEMBERS, even_steps, scores
from monophysics.records.estimate import Twin
from monophysics.records.samples import MATERIAL
from monophysics.records.solid import Solid
from monophysics.samples.from_intervals import samples_of

CELLS = 4.5  # across the body, as in the fit that found its material
TILT_STD = 0.08  # rad. It also stands for the errors of the shape, which move a contact alike
MAX_LOST = 0.25  # of the members may diverge; others then stand in for them
MAX_POISSON = 0.48  # the steps shorten without bound towards 0.5, and the bounce stays the same
STAND_IN_STD = 0.4  # of ln friction and ln damping, of a body that is too stiff to measure


@dataclass(frozen=True)
class Ensemble:
    """K simulations at T times, over a table at z = 0.

    Attributes:
        body: Their grid.
        nodes: (K, T, n, 3) m.
    """

    body: Body
    nodes: np.ndarray

    @cached_property
    def centres(self) -> np.ndarray:
        """(K, T, 3) of mass, m."""
        solid = self.body.solid
        return solid.volumes / solid.volume @ self.body.to_particles @ self.nodes

    def surfaces(self, frames: np.ndarray) -> np.ndarray:
        """(K, S, 3) each member's vertices in its own of `frames` (K,), m."""
        return interpolate(self.body.to_vertices, self.nodes[np.arange(len(frames)), frames])

    def paths(self, member: int, solid: Solid) -> tuple[np.ndarray, np.ndarray]:
        """One member's particles (T, N, 3) and vertices (T, S, 3) of the launched `solid`, m."""
        body, nodes = self.body, self.nodes[member]
        to_particles = body.sparse(*body.attach(solid.points))
        return interpolate(to_particles, nodes), interpolate(body.to_vertices, nodes)


def _materials(twin: Twin) -> dict[str, np.ndarray]:
    """`Batch.materials` of the twin, and of its law's samples at even steps of stiffness."""
    own = {name: x for name, x in vars(twin.material).items() if x is not None}
    found = {name: np.full(MEMBERS, x) for name, x in own.items()}
    if twin.intervals.get("youngs_modulus", (None, None))[1] is None:
        friction, damping = np.exp(STAND_IN_STD * scores(2, 2)).T
        found["friction"] *= friction
        found["damping_time"] *= damping
        return found
    samples = samples_of(twin)
    laws = np.isfinite([samples["yield_stress"], samples["buckling_stress"]])
    weights = samples.weights * (laws == laws[:, :1]).all(axis=0)
    stiffness = samples["youngs_modulus"] / samples["density"]
    rows = np.append(0, even_steps(weights, stiffness, MEMBERS - 1))
    drawn = {name: samples[name][rows] for name in MATERIAL if name in own}
    # The video has shown how well it bounces. A stiffer body does that in less time.
    waves = np.sqrt(stiffness[rows] / stiffness[0])
    for name in {"damping_time", "relaxation_time"} & set(own):
        drawn[name] = own[name] / waves
    drawn["poisson_ratio"] = drawn["poisson_ratio"].clip(0, max(MAX_POISSON, own["poisson_ratio"]))
    return found | drawn


def simulate_ensemble(
    twin: Twin, solid: Solid, motions: np.ndarray, times: np.ndarray
) -> Ensemble | None:
    """Launch K bodies at time 0, and follow them to `times` (T,), s. None if they diverge.

    Args:
        twin: Whose samples give the materials.
        solid: Over a table at z = 0. Each body is tilted a little, and keeps its lowest height.
        motions: (K, 6) the velocity, m/s, and the spin, rad/s.
        times: Increasing.
    """
    body = coarse_body(solid.vertices, solid.faces, CELLS)
    tilts = Rotation.from_rotvec(TILT_STD * scores(1, 3))
    nodes = (body.nodes - solid.centre) @ tilts.as_matrix() + solid.centre
    lowest = interpolate(body.to_vertices, nodes)[..., 2].min(axis=1)
    nodes[..., 2] += (max(solid.vertices[:, 2].min(), 0) - lowest)[:, None]
    batch = Batch(nodes, motions[:, :3], motions[:, 3:], stiffened(_materials(twin), CELLS))
    motion, _ = with_shorter_steps(
        lambda divisor: simulate(body, batch, times, start(), dt_divisor=divisor, coast=True),
        _is_lost,
        1.0,
    )
    if _is_lost(motion):
        return None
    sound = np.resize(np.flatnonzero(~motion.diverged), len(batch))
    return Ensemble(body, np.array([motion.nodes(k) for k in sound.tolist()]))


def _is_lost(motion: Rollouts) -> bool:
    """No other member may stand in for the twin itself."""
    return bool(motion.diverged[0] or motion.diverged.mean() > MAX_LOST)
