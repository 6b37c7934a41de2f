"""A short history of TF, for bags and live topics alike. It needs no tf2_ros."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from monophysics.capture.io.decoding import stamp_of
from monophysics.errors import InputError

HISTORY = 20.0
"""How long a moving transform is kept, s. It exceeds the longest recording."""
CLOCK_JUMP = 0.25
"""A transform this much older than its predecessor means that the clock was set back, s."""
# A frame with a new parent has left the old one once that link has been silent for this long, s.
PARENT_TIMEOUT = 1.0
UNIT_SLACK = 0.1  # of a quaternion's length; Euler angles typed in its place are further off
# A camera driver's own frames lie within this distance of the lens, m, and angle of its axes, rad.
HOUSING_SIZE, HOUSING_SKEW = 0.15, math.radians(3)
MAX_CHAINS = 16  # up from one frame; each frame with two parents doubles them


@dataclass
class _Link:
    """A frame's pose in its parent: translation and xyzw quaternion at rising times."""

    parent: str
    static: bool
    times: list[float] = field(default_factory=list)
    values: list[tuple[float, ...]] = field(default_factory=list)

    def insert(self, time: float, value: tuple[float, ...]) -> None:
        at = bisect_left(self.times, time)
        same = int(at < len(self.times) and self.times[at] == time)
        self.times[at : at + same], self.values[at : at + same] = [time], [value]
        if self.times[0] < time - 2 * HISTORY:
            stale = bisect_left(self.times, time - HISTORY)
            del self.times[:stale], self.values[:stale]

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


_Tree = dict[str, dict[str, _Link]]
"""Each frame's links by their parents. A valid tree has one for each."""
_Chain = list[tuple[str, _Link | None]]
"""Frames from one up to a root, each with its link to the next."""


class TransformHistory:
    """The TF tree, with each moving link's recent past.

    Each namespace's topics make a tree of their own. They are joined, those nearest to the camera's
    topic first, except for one that gives a frame anew: that is another robot's.
    """

    def __init__(self) -> None:
        self._trees: dict[str, _Tree] = {}
        self._unusable: dict[str, str] = {}  # each such frame's parent
        self._image_topic = ""
        self._tree: _Tree = {}
        self._ambiguous: dict[str, tuple[str, str]] = {}  # equally near namespaces, by frame

    def follow(self, image_topic: str) -> None:
        """Prefer the namespaces that this topic is in."""
        if image_topic != self._image_topic:
            self._image_topic = image_topic
            self._join()

    def add(self, message: Any, static: bool, topic: str = "") -> None:
        """Take a TFMessage. Like tf2, leave out transforms that are unnamed or no rigid motion."""
        tree = self._trees.setdefault(_namespace(topic), {})
        for item in message.transforms:
            parent, child = frame_name(item.header.frame_id), frame_name(item.child_frame_id)
            shift, turn = item.transform.translation, item.transform.rotation
            value = (shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w)
            if not (parent and child and parent != child):
                continue
            if not (math.isfinite(sum(value)) and abs(math.hypot(*value[3:]) - 1) < UNIT_SLACK):
                self._unusable[child] = parent
                continue
            time, links = stamp_of(item), tree.get(child)
            if links is None:
                links = tree[child] = {}
                self._join()
            link = links.pop(parent, None)
            if link is None or static or link.static:
                link = _Link(parent, static)
            link.insert(time, value)
            # A moving frame may change its parent, as a tool does that is picked up.
            for old in [
                x for x in links.values() if not x.static and x.times[-1] < time - PARENT_TIMEOUT
            ]:
                del links[old.parent]
            links[parent] = link

    def jumps_back(self, message: Any, frames: tuple[str, ...], topic: str = "") -> bool:
        """Whether a message of /tf sets back the clock of a link above one of these frames."""
        used = {id(link) for frame in frames for chain in self._chains(frame) for _, link in chain}
        tree = self._trees.get(_namespace(topic), {})
        return any(
            0 < stamp_of(item) < link.times[-1] - CLOCK_JUMP
            for item in message.transforms
            for link in tree.get(frame_name(item.child_frame_id), {}).values()
            if id(link) in used and not link.static
        )

    def forget_moving(self, after: float = -np.inf) -> None:
        """Drop the moving links that have a stamp later than `after`, s."""
        for tree in self._trees.values():
            for child, links in list(tree.items()):
                tree[child] = {p: x for p, x in links.items() if x.static or x.times[-1] <= after}
                if not tree[child]:
                    del tree[child]
        self._join()

    def links(self) -> list[tuple[str, str, bool]]:
        """Each link's parent, its child, and whether it is static."""
        frames = sorted(self._tree.items())
        return [(x.parent, child, x.static) for child, links in frames for x in links.values()]

    def neighbours(self, frame: str) -> set[str]:
        """Its parents and its children."""
        pairs = [{parent, child} for parent, child, _ in self.links()]
        return {name for pair in pairs if frame in pair for name in pair} - {frame}

    def root(self, frame: str) -> str:
        """The top of the tree that holds a camera's `frame`, or that frame itself if TF says no
        more of it than its own driver does."""
        for chain in self._chains(frame):
            top = chain[-1][0]
            if top in self._unusable:
                return self._unusable[top]
            if not _is_within_housing(chain):
                return top
        return frame

    def is_on_camera(self, frame: str, camera: str) -> bool:
        """Whether a frame is one of the camera's own, and so as little level as the camera is."""
        return any(
            name == frame and _is_within_housing([*chain[:k], (name, None)])
            for chain in self._chains(camera)
            for k, (name, _) in enumerate(chain)
        )

    def poses(self, ground: str, camera: str, times: np.ndarray) -> np.ndarray:
        """(T, 4, 4) from `camera` to `ground` at rising times, held constant beyond the history.

        Raises:
            InputError: No path joins the frames, or several do.
        """
        ground_pose, camera_pose = (_product(way, times) for way in self._branches(ground, camera))
        return np.linalg.inv(ground_pose) @ camera_pose

    def known_until(self, ground: str, camera: str) -> float:
        """The time up to which the path is known, s; infinite for a static one. See `poses`."""
        links = [link for branch in self._branches(ground, camera) for _, link in branch]
        return min((link.times[-1] for link in links if link and not link.static), default=np.inf)

    def _join(self) -> None:
        def nearness(namespace: str) -> int:
            return len(namespace) if self._image_topic.startswith(f"{namespace}/") else -1

        self._tree, self._ambiguous = {}, {}
        owners: dict[str, str] = {}
        for namespace in sorted(self._trees, key=lambda name: (-nearness(name), name)):
            tree = self._trees[namespace]
            if owners.keys().isdisjoint(tree):
                self._tree |= tree
                owners |= dict.fromkeys(tree, namespace)
                continue
            for child in owners.keys() & tree:
                if nearness(owners[child]) == nearness(namespace):
                    self._ambiguous[child] = owners[child], namespace

    def _chains(self, frame: str) -> list[_Chain]:
        """Every way up from a frame, by the latest parents first."""
        done: list[_Chain] = []
        waiting: list[tuple[_Chain, str]] = [([], frame)]
        while waiting and len(done) < MAX_CHAINS:
            chain, top = waiting.pop()
            passed = {top, *(name for name, _ in chain)}
            onward = [x for x in self._tree.get(top, {}).values() if x.parent not in passed]
            waiting += [([*chain, (top, link)], link.parent) for link in onward]
            if not onward:
                done.append([*chain, (top, None)])
        return done

    def _branches(self, ground: str, camera: str) -> tuple[_Chain, _Chain]:
        """From each of the two frames up to just below the nearest one that they share."""
        found: dict[tuple[str, ...], tuple[_Chain, _Chain]] = {}
        for ours, theirs in product(self._chains(ground), self._chains(camera)):
            names, others = ([name for name, _ in chain] for chain in (ours, theirs))
            shared = next((name for name in names if name in others), None)
            if shared is not None and ground != camera:
                up, down = names.index(shared), others.index(shared)
                found[(*others[:down], *names[up::-1])] = ours[:up], theirs[:down]
        if not found:
            raise InputError(self._why_no_path(ground, camera))
        (path, branches), *more = found.items()
        if more:
            child = next(name for name in (*path, *more[0][0]) if len(self._tree.get(name, {})) > 1)
            parents = "' and '".join(self._tree[child])
            raise InputError(
                f"In TF, the frame '{child}' has the parents '{parents}', so two paths lead to "
                "the camera. Stop one of their publishers."
            )
        for child in self._ambiguous.keys() & path:
            first, second = self._ambiguous[child]
            raise InputError(
                f"Both {first}/tf and {second}/tf give the frame '{child}', and the camera's topic "
                "is in neither namespace. Record only its own robot's transforms."
            )
        return branches

    def _why_no_path(self, ground: str, camera: str) -> str:
        tops = (chain[-1][0] for frame in (camera, ground) for chain in self._chains(frame))
        for child in filter(self._unusable.__contains__, tops):
            return (
                f"The transform from '{self._unusable[child]}' to '{child}' cannot be used: it is "
                "not finite, or its quaternion is not of length 1. Fix its publisher."
            )
        frames = sorted({name for link in self.links() for name in link[:2]})
        target = "a ground frame" if ground == camera else f"the ground frame '{ground}'"
        known = f"TF has the frames {', '.join(frames)}" if frames else "There is no TF"
        return (
            f"No transform leads from the camera's frame '{camera}' to {target}. {known}. Publish "
            "the camera's pose, set ground_frame or camera_frame, or give camera_height and "
            "camera_pitch."
        )


def _namespace(topic: str) -> str:
    return topic.rpartition("/")[0]


def _product(chain: _Chain, times: np.ndarray) -> np.ndarray:
    """(T, 4, 4) from a chain's first frame to its last parent."""
    poses = np.tile(np.eye(4), (len(times), 1, 1))
    for _, link in chain:
        poses = link.at(times) @ poses if link else poses
    return poses


def _is_within_housing(chain: _Chain) -> bool:
    """Whether a chain only swaps axes and shifts a little, as from a lens to its camera's screw."""
    latest = [link.values[-1] for _, link in chain if link]
    if sum(math.hypot(*value[:3]) for value in latest) > HOUSING_SIZE:
        return False
    turn = np.eye(3)
    for value in latest:
        turn = Rotation.from_quat(value[3:]).as_matrix() @ turn
    return bool(np.abs(turn).max(axis=0).min() > math.cos(HOUSING_SKEW))
