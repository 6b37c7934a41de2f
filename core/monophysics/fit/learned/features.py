"""The network's input: a drop's outlines, without units. Training makes it with the same code."""

from dataclasses import dataclass

import numpy as np

from monophysics.records.material import GRAVITY

DIRECTIONS = 16
MAX_FRAMES = 40
BEFORE, AFTER = 2.5, 6.5
"""The frames that are read lie within these of the impact, in transit times."""
PROBE_GAP = 0.35
"""A probe's distance from the outline's convex hull, in the outline's mean widths."""

_ANGLES = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
AXES = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32)
"""(2, DIRECTIONS) unit vectors, to the right and up."""

_SCALARS = 11
CHANNELS = _SCALARS + 4 + 3 * DIRECTIONS
_MIDDLE_DENSITY = 500.0  # kg/m^3, between the porous and the dense materials
_FULL_RATE_TIME = 2.5  # transit times after the impact; later frames are the first to be left out


@dataclass(frozen=True)
class Outlines:
    """T frames, in the plane through the place of the impact that faces the camera.

    Attributes:
        times: (T,) from the last frame of the free fall, s.
        supports: (T, DIRECTIONS) each outline's reach along `AXES`, m.
        hollows: (T, DIRECTIONS) see `measure_outlines`.
        errors: (T,) expected of each outline, in object sizes.
        blurred: (T,) bool, where the frame shows no edge.
        speed: Of the impact, roughly, m/s.
        elevation: Of the camera over the table, from the place of the impact, rad.
        mass: The user's, kg; 0 if unknown.
        density: The user's, kg/m^3; 0 if unknown.
    """

    times: np.ndarray
    supports: np.ndarray
    hollows: np.ndarray
    errors: np.ndarray
    blurred: np.ndarray
    speed: float
    elevation: float
    mass: float = 0.0
    density: float = 0.0

    @property
    def size(self) -> float:
        """The mean width in the fall, m. It and `speed` are the network's units."""
        return float(2 * self.supports[: max(np.count_nonzero(self.times <= 0), 1)].mean())


def measure_outlines(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The support function (..., DIRECTIONS) of points (..., N, 2), and their hollows.

    A hollow is by how much a probe in that direction is further from the nearest point than from
    the supporting line, in mean widths. It shows what a convex hull hides.
    """
    supports = (AXES.T @ points.swapaxes(-1, -2)).max(axis=-1)
    centre, width = steiner_point(supports), 2 * supports.mean(axis=-1, keepdims=True)
    probes = (supports - centre @ AXES + PROBE_GAP * width)[..., None] * AXES.T
    arms = points - centre[..., None, :]
    squares = np.einsum("...nk,...nk->...n", arms, arms)[..., None, :]
    nearest = (squares - 2 * probes @ arms.swapaxes(-1, -2)).min(axis=-1)
    return supports, np.sqrt(nearest + (probes**2).sum(axis=-1)) / width - PROBE_GAP


def steiner_point(supports: np.ndarray) -> np.ndarray:
    """(..., 2) the centre of outlines with these support functions (..., DIRECTIONS)."""
    return supports @ AXES.T * (2 / DIRECTIONS)


def network_input(outlines: Outlines) -> np.ndarray:
    """(F, CHANNELS) float32, a row for each of at most MAX_FRAMES frames."""
    size = outlines.size
    times = outlines.times * outlines.speed / size
    kept = _thinned(times)
    times, supports = times[kept], outlines.supports[kept] / size
    centres = steiner_point(supports)
    shapes = supports - centres @ AXES
    last_free = max(np.count_nonzero(times <= 0) - 1, 0)
    gaps = np.diff(times, prepend=2 * times[0] - times[1]).clip(0.02)
    moves = np.diff(centres, axis=0, prepend=2 * centres[:1] - centres[1:2]) / gaps[:, None]
    rows = np.empty((len(times), CHANNELS), np.float32)
    rows[:, :_SCALARS] = np.transpose(
        np.broadcast_arrays(
            1.0,
            times / 3,
            np.tanh(times),
            np.log(gaps) / 2,
            2 * outlines.elevation - 1,
            np.log(outlines.speed**2 / (GRAVITY * size)) - 1.5,
            np.sqrt(outlines.errors[kept] / 0.01),
            outlines.blurred[kept],
            bool(outlines.mass),
            np.log(outlines.mass / size**3 / _MIDDLE_DENSITY) + 1.5 if outlines.mass else 0.0,
            np.tanh(2 * np.log(outlines.density / _MIDDLE_DENSITY)) if outlines.density else 0.0,
        )
    )
    rows[:, _SCALARS:] = np.hstack(
        [
            (centres - centres[last_free]) * (1, 0.7),
            2 * moves,
            6 * (shapes - 0.5),
            15 * (shapes - shapes[last_free]),
            10 * outlines.hollows[kept],
        ]
    )
    return np.arcsinh(rows / 2) * 2  # a tumbling rod's changes are ten times a soft ball's


def mirroring() -> tuple[np.ndarray, np.ndarray]:
    """Channels (CHANNELS,) and signs (CHANNELS,) that give the input of the mirrored drop."""
    first, opposite = _SCALARS + 4, (DIRECTIONS // 2 - np.arange(DIRECTIONS)) % DIRECTIONS
    rings = [first + ring * DIRECTIONS + opposite for ring in range(3)]
    signs = np.ones(CHANNELS, np.float32)
    signs[[_SCALARS, _SCALARS + 2]] = -1
    return np.concatenate([np.arange(first), *rings]), signs


def _thinned(times: np.ndarray) -> np.ndarray:
    """The frames to read, of those at `times` (T,) in transit times."""
    # However slow the camera, two frames of the fall give its speed.
    free = np.count_nonzero(times <= 0)
    frames = np.flatnonzero((times > -BEFORE) | (np.arange(len(times)) >= free - 2))
    frames = frames[: max(np.count_nonzero(times[frames] < AFTER), 2)]
    if len(frames) <= MAX_FRAMES:
        return frames
    near = (times[frames] > -0.5) & (times[frames] < _FULL_RATE_TIME)
    shares = np.cumsum(np.where(near, 3.0, 1.0))
    wanted = np.linspace(shares[0], shares[-1], MAX_FRAMES) - 1e-9
    return frames[np.unique(np.searchsorted(shares, wanted))]
