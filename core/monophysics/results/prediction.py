"""Release an identified object anew."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.machine.device import start
from monophysics.machine.progress import Progress
from monophysics.physics.batch import Batch, interpolate
from monophysics.physics.coarse import coarse_body, stiffened
from monophysics.physics.gpu_process import run_on
from monophysics.physics.rollout import simulate_with_retries
from monophysics.records.estimate import Trajectory, Twin
from monophysics.records.material import Material
from monophysics.records.solid import Solid

CELLS = 5.0  # across the body, about as in the fit that found its material
FRAME_RATE = 120.0  # Hz
MAX_DURATION = 30.0  # s
MAX_HEIGHT = 100.0  # m
MAX_SPEED = 50.0  # m/s
MAX_SPIN = 200.0  # rad/s


def predict(
    twin: Twin,
    height: float,
    orientation: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    angular_velocity: ArrayLike | None = None,
    duration: float = 1.0,
    device: str = "auto",
) -> Trajectory:
    """Simulate the undeformed object, released at time 0 above where it was at the stamp.

    Args:
        twin: The identified object.
        height: Of its lowest point above the table, m.
        orientation: (4,) xyzw turn about its centre, from its pose at the stamp.
        velocity: (3,) m/s in the ground frame; at rest when None.
        angular_velocity: (3,) rad/s in the ground frame; none when None.
        duration: s.
        device: `auto`, `cpu`, `cuda` or `vulkan`.

    Raises:
        InputError: An argument is out of range, or the object does not survive the impact.
    """
    if not 0 <= height <= MAX_HEIGHT:
        raise InputError(f"height is {height}; give one from 0 to {MAX_HEIGHT:g} m.")
    if not 0 < duration <= MAX_DURATION:
        raise InputError(f"duration is {duration}; give one above 0, up to {MAX_DURATION:g} s.")
    quaternion = _vector("orientation", orientation, (0, 0, 0, 1), np.inf)
    if np.linalg.norm(quaternion) < 1e-6:
        raise InputError("orientation is all zero; give a quaternion x y z w, such as 0 0 0 1.")
    turn, centre = Rotation.from_quat(quaternion), twin.solid.centre
    lift = twin.ground_height + height - turn.apply(twin.solid.vertices - centre)[:, 2].min()
    table = np.array([0, 0, twin.ground_height])
    place = np.array([centre[0], centre[1], lift]) - table
    times = np.linspace(0, duration, int(np.ceil(duration * FRAME_RATE)) + 1)
    paths = run_on(
        device,
        _simulate,
        twin.solid.mapped(lambda points: turn.apply(points - centre) + place),
        twin.material,
        _vector("velocity", velocity, (0, 0, 0), MAX_SPEED),
        _vector("angular_velocity", angular_velocity, (0, 0, 0), MAX_SPIN),
        times,
    )
    if paths is None:
        raise InputError(
            "The impact crushes the object beyond simulation; lower height or velocity."
        )
    return Trajectory(times, *((path + table).astype(np.float32) for path in paths))


def _simulate(
    solid: Solid,
    material: Material,
    velocity: np.ndarray,
    spin: np.ndarray,
    times: np.ndarray,
    _: Progress,
) -> tuple[np.ndarray, np.ndarray] | None:
    body = coarse_body(solid.vertices, solid.faces, CELLS)
    batch = Batch.single(body.nodes, velocity, spin, material)
    batch = replace(batch, materials=stiffened(batch.materials, CELLS))
    motion = simulate_with_retries(body, batch, times, start(), coast_from=0.0)
    if motion.diverged[0]:
        return None
    to_particles, nodes = body.sparse(*body.attach(solid.points)), motion.nodes(0)
    return interpolate(to_particles, nodes), interpolate(body.to_vertices, nodes)


def _vector(
    name: str, given: ArrayLike | None, default: tuple[int, ...], most: float
) -> np.ndarray:
    vector = np.asarray(default if given is None else given, float)
    if vector.shape != (len(default),) or not np.isfinite(vector).all():
        raise InputError(f"{name} is {vector.tolist()}; give {len(default)} finite numbers.")
    if np.linalg.norm(vector) > most:
        raise InputError(
            f"{name} is {vector.tolist()}; give one no larger than {most:g}, in SI units."
        )
    return vector
