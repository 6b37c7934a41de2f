"""The motion that follows what was seen: an ensemble, from a last state that is uncertain."""

from dataclasses import dataclass, replace

import numpy as np

from monophysics.errors import UnusableDropError
from monophysics.prediction.draws import MEMBERS, scores, shifts
from monophysics.prediction.ensemble import simulate_ensemble
from monophysics.records.estimate import Trajectory, Twin
from monophysics.records.material import GRAVITY
from monophysics.records.pose import centres, rigid_poses, table_frame
from monophysics.records.solid import Solid
from monophysics.samples.from_intervals import samples_of

# How well a last state is known, in the units of the size and of gravity.
SPEED_STD, SPIN_STD = 0.04, 0.15
SHARE_STD = 0.1  # of the speed and of the spin themselves
DIVERGED = "The simulation diverges: the impact crushes the object. Drop it from a lower height."


@dataclass(frozen=True)
class LastState:
    """How a body moves in a frame in which no impact deforms it, in the ground frame.

    Attributes:
        frame: Its index in the twin's trajectory.
        velocity: (3,) of the centre of mass, m/s.
        spin: (3,) rad/s.
    """

    frame: int
    velocity: np.ndarray
    spin: np.ndarray


def continued(twin: Twin, state: LastState | None, later: np.ndarray) -> Twin:
    """A twin whose trajectory goes on to `later` times (L,), s, with its `centre_samples`.

    A body without a `state` lies at rest.

    Raises:
        UnusableDropError: The simulation diverges.
    """
    seen, path = twin.trajectory, centres(twin)
    if state is None or not len(later):
        moves, chosen = np.zeros((MEMBERS, len(later), 3)), 0
        parts = [np.repeat(x[-1:], len(later), axis=0) for x in (seen.positions, seen.surface)]
    else:
        moves, chosen, parts = _simulated(twin, state, later)
    paths = np.concatenate([np.tile(path, (MEMBERS, 1, 1)), path[-1] + moves], axis=1)
    paths += np.roll(shifts(samples_of(twin)), chosen, axis=0)[:, None]
    positions, surface = (
        np.concatenate(pair, dtype=np.float32)
        for pair in zip((seen.positions, seen.surface), parts, strict=True)
    )
    whole = Trajectory(np.append(seen.times, later), positions, surface, paths.astype(np.float32))
    return replace(twin, trajectory=whole)


def _simulated(
    twin: Twin, state: LastState, later: np.ndarray
) -> tuple[np.ndarray, int, list[np.ndarray]]:
    """Each member's moves (K, L, 3) from the last seen centre, m; which is nearest to their mean;
    and that one's particles and vertices."""
    seen, (axes, origin) = twin.trajectory, table_frame(twin)
    solid = _unstrained(twin, state.frame).mapped(lambda points: (points - origin) @ axes)
    size = solid.size
    units = np.sqrt(GRAVITY * size) * np.array([[SPEED_STD], [SPIN_STD / size]])
    motion = np.array([state.velocity, state.spin]) @ axes
    stds = np.hypot(units, SHARE_STD * np.linalg.norm(motion, axis=1, keepdims=True))
    errors = scores(0, 6).reshape(-1, 2, 3)
    times = np.append(seen.times[-1], later) - seen.times[state.frame]
    ensemble = simulate_ensemble(twin, solid, (motion + stds * errors).reshape(-1, 6), times)
    if ensemble is None:
        raise UnusableDropError(DIVERGED)
    # Along the table each goes on from the last seen place. Its height is the table's to set.
    last = (centres(twin)[-1] - origin) @ axes
    slides = (last - ensemble.centres[:, :1]) * (1, 1, 0)
    moves = ensemble.centres[:, 1:] + slides - last
    chosen = _nearest_to_mean(moves)
    parts = [(x[1:] + slides[chosen]) @ axes.T + origin for x in ensemble.paths(chosen, solid)]
    return moves @ axes.T, chosen, parts


def _nearest_to_mean(paths: np.ndarray) -> int:
    """Which of `paths` (K, T, 3) that is. Each time counts alike, however far they have spread."""
    gaps = np.linalg.norm(paths - paths.mean(axis=0), axis=2)
    return int((gaps / (gaps.mean(axis=0) + 1e-3 * gaps.mean() + 1e-12)).sum(axis=1).argmin())


def _unstrained(twin: Twin, frame: int) -> Solid:
    """The body in a frame's pose, with the dents that stay but with no elastic strain."""
    solid, path = twin.solid, twin.trajectory
    points, vertices = path.positions[frame].astype(float), path.surface[frame].astype(float)
    if twin.material.yield_stress is not None:
        return replace(solid, points=points, vertices=vertices)
    (place,), (turn,) = rigid_poses(solid.points, points[None])
    return solid.mapped(lambda points: points @ turn.T + place)
