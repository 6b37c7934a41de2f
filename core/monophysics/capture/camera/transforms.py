"""A short history of TF, for bags and live topics alike. It needs no tf2_ros."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.capture.io.decoding import stamp_of
from monophysics.errors import InputError

HISTORY = 20.0
"""How long a moving transform is kept, s. It exceeds the longest recording."""
CLOCK_JUMP = 0.25
"""A transform this much older than its predecessor means that the clock was set back, s."""


@dataclass
class _Link:
    """A frame's pose in its parent: translation and xyzw quaternion at rising times."""

    parent: str
    static: bool
    times: list[float] = field(default_factory=list)
    values: list[tuple[float, ...]] = field(default_factory=list)

    def at(self, times: np.ndarray) -> np.ndarray:
        first = max(bisect_right(self.times, times[0]) - 1, 0)
        last = bisect_left(self.times, times[-1]) + 1
        values = np.array(self.values[first:last])
        values[:, 3:] *= np.where(values[:, 3:] @ values[0, 3:] < 0, -1, 1)[:, None]
        blend = np.column_stack([np.interp(times, self.times[first:last], v) for v in values.T])
        poses = np.tile(np.eye(4), (len(times), 1, 1))
        poses[:, :3, :3] = Rotation.from_quat(blend[:, 3:]).as_matrix()
        poses[:, :3, 3] = blend[:, :3]
        return poses


def frame_name(frame_id: str) -> str:
    """A frame id without the leading slash of ROS 1."""
    return frame_id.strip().lstrip("/")


class TransformHistory:
    """The TF tree, with each moving link's recent past."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, message: Any, static: bool) -> None:
        """Take a TFMessage. Like tf2, ignore transforms that are unnamed or not finite."""
        for item in message.transforms:
            parent, child = frame_name(item.header.frame_id), frame_name(item.child_frame_id)
            shift, turn = item.transform.translation, item.transform.rotation
            value = (shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w)
            if not (parent and child and parent != child and np.isfinite(sum(value))):
                continue
            if sum(part * part for part in value[3:]) < 1e-6:
                continue
            time, link = stamp_of(item), self._links.get(child)
            if link is None or static or link.static or link.parent != parent:
                link = self._links[child] = _Link(parent, static)
            at = bisect_left(link.times, time)
            same = int(at < len(link.times) and link.times[at] == time)
            link.times[at : at + same], link.values[at : at + same] = [time], [value]
            if link.times[0] < time - 2 * HISTORY:
                stale = bisect_left(link.times, time - HISTORY)
                del link.times[:stale], link.values[:stale]

    def jumps_back(self, message: Any, frames: tuple[str, ...]) -> bool:
        """Whether a message of /tf sets back the clock of a link above one of these frames."""
        above = {name for frame in frames for name in self._ancestors(frame)}
        for item in message.transforms:
            child = frame_name(item.child_frame_id)
            link = self._links.get(child) if child in above else None
            if link and not link.static and 0 < stamp_of(item) < link.times[-1] - CLOCK_JUMP:
                return True
        return False

    def forget_moving(self, after: float = -np.inf) -> None:
        """Drop the moving links that have a stamp later than `after`, s."""
        self._links = {
            child: link
            for child, link in self._links.items()
            if link.static or link.times[-1] <= after
        }

    def links(self) -> list[tuple[str, str, bool]]:
        """Each link's parent, its child, and whether it is static."""
        return [(link.parent, child, link.static) for child, link in sorted(self._links.items())]

    def root(self, frame: str) -> str:
        """The top of the tree that holds `frame`."""
        return self._ancestors(frame)[-1]

    def poses(self, ground: str, camera: str, times: np.ndarray) -> np.ndarray:
        """(T, 4, 4) from `camera` to `ground` at rising times, held constant beyond the history.

        Raises:
            InputError: No path joins the frames.
        """
        products = []
        for branch in self._branches(ground, camera):
            product = np.tile(np.eye(4), (len(times), 1, 1))
            for link in branch:
                product = link.at(times) @ product
            products.append(product)
        return np.linalg.inv(products[0]) @ products[1]

    def known_until(self, ground: str, camera: str) -> float:
        """The time up to which the path is known, s; infinite for a static one.

        Raises:
            InputError: No path joins the frames.
        """
        links = [link for branch in self._branches(ground, camera) for link in branch]
        return min((link.times[-1] for link in links if not link.static), default=np.inf)

    def _ancestors(self, frame: str) -> list[str]:
        chain = [frame]
        while chain[-1] in self._links and self._links[chain[-1]].parent not in chain:
            chain.append(self._links[chain[-1]].parent)
        return chain

    def _branches(self, ground: str, camera: str) -> list[list[_Link]]:
        chains = self._ancestors(ground), self._ancestors(camera)
        shared = next((frame for frame in chains[0] if frame in chains[1]), None)
        if shared is None or ground == camera:
            frames = sorted({name for link in self.links() for name in link[:2]})
            target = "a ground frame" if ground == camera else f"the ground frame '{ground}'"
            known = f"TF has the frames {', '.join(frames)}" if frames else "There is no TF"
            raise InputError(
                f"No transform leads from the camera's frame '{camera}' to {target}. {known}. "
                "Publish the camera's pose, set ground_frame or camera_frame, or give "
                "camera_height and camera_pitch."
            )
        return [[self._links[frame] for frame in chain[: chain.index(shared)]] for chain in chains]
