"""Random objects, hands and grippers, as (H, W, 4) float32 BGR times coverage, and coverage."""

from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from training.segmenter.textures import (
    any_colour,
    colour_near,
    log_uniform,
    noise,
    skin_colour,
    surface,
)

SPRITE, EXTENT = 144, 128
"""Side of an object's sprite, and the object's greatest extent in it, px."""

Face = tuple[np.ndarray, np.ndarray | None]
"""A polygon (N, 2), and its normal (3,) if it is flat."""


@dataclass(frozen=True)
class Lighting:
    """One lamp.

    Attributes:
        direction: (3,) towards it: x right, y down, z to the camera.
        ambient: Share of the light that comes from all around.
    """

    direction: np.ndarray
    ambient: float

    @staticmethod
    def draw(random: Generator) -> "Lighting":
        """Mostly from above."""
        direction = np.array([0, -0.8, 0.5]) + random.normal(0, 0.5, 3)
        return Lighting(direction / np.linalg.norm(direction), random.uniform(0.15, 0.85))

    def shade(self, normals: np.ndarray) -> np.ndarray:
        """(...) the brightness of surfaces with unit normals (..., 3)."""
        facing = np.maximum(normals @ self.direction.astype("f4"), 0)
        return self.ambient + 1.25 * (1 - self.ambient) * facing


def draw_object(
    random: Generator, colours: list[np.ndarray], lighting: Lighting, gloss: float
) -> np.ndarray:
    """A ball, box, can, cup, lump, tool or animal, whose first colour is its main one."""
    faces = _SHAPES[random.integers(len(_SHAPES))](random)
    corners = np.concatenate([polygon for polygon, _ in faces])
    middle, zoom = (corners.min(0) + corners.max(0)) / 2, EXTENT / np.ptp(corners, axis=0).max()
    labels = np.zeros((SPRITE, SPRITE), np.uint8)
    for label, (polygon, _) in enumerate(faces, 1):
        cv2.fillPoly(
            labels, [np.rint((polygon - middle) * zoom + SPRITE / 2).astype("i4")], (label,)
        )
    alpha = (labels > 0).astype(np.float32)
    if random.random() < 0.45:  # worn corners
        alpha = (cv2.GaussianBlur(alpha, (0, 0), random.uniform(1, 5)) > 0.5).astype(np.float32)
    if random.random() < 0.06:  # fur or knobs
        bumps = 0.15 * noise(random, SPRITE, log_uniform(random, 10, 50))
        alpha = (cv2.GaussianBlur(alpha, (0, 0), 3) + bumps.clip(-0.4, 0.4) > 0.5).astype("f4")
    paint, normals = surface(random, SPRITE, colours[0], colours[1:]), _inflated_normals(alpha)
    for label, (_, normal) in enumerate(faces, 1):
        if normal is not None:
            normals[labels == label] = normal
        if label > 1 and random.random() < (0.25 if normal is None else 0.5):
            # A lid, a label, a side not seen before.
            base = any_colour(random, 0.3) if random.random() < 0.6 else colours[-1]
            inks = [colour_near(random, base, 0.4)] * random.integers(2)
            paint[labels == label] = surface(random, SPRITE, base, inks)[labels == label]
    image = paint * lighting.shade(normals)[..., None]
    if gloss:
        half = lighting.direction + np.array([0, 0, 1])
        facing = np.maximum(normals @ (half / np.linalg.norm(half)).astype("f4"), 0.5)
        image += gloss * facing[..., None] ** np.float32(log_uniform(random, 8, 100))
    return np.dstack([image * alpha[..., None], alpha]).astype(np.float32)


def pressed(random: Generator, sprite: np.ndarray) -> np.ndarray:
    """An object's sprite as an impact flattens its underside."""
    bottom = np.flatnonzero(sprite[..., 3].any(axis=1))[-1]
    depth = EXTENT * random.uniform(0.03, 0.25)
    rows, columns = np.mgrid[:SPRITE, :SPRITE].astype(np.float32)
    # Seen from above, the rim of the flat part is curved.
    rim = bottom - depth - random.uniform(0, 0.004) * (columns - SPRITE / 2) ** 2
    reach = EXTENT * log_uniform(random, 0.02, 0.3)
    rows += depth * np.exp(np.minimum((rows - rim) / reach, 3))
    return cv2.remap(sprite, columns, rows, cv2.INTER_LINEAR)


def draw_holder(
    random: Generator, side: int, half: np.ndarray, lighting: Lighting
) -> tuple[np.ndarray, np.ndarray]:
    """A hand or a gripper about an object of these half extents (2,), px, at the centre.

    Returns its parts behind the object and those in front of it, each (side, side, 4).
    """
    hand, size = random.random() < 0.6, 2 * float(half.max())
    width = max(size * log_uniform(random, 0.08, 0.55), 2)
    turn = random.normal(0, 0.7 if hand else 0.2)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    palm = np.array(
        [random.normal(0, 0.2) * size * hand, -half[1] - random.uniform(0.7, 3) * width]
    )
    layers = np.zeros((2, side, side), np.uint8)

    def limb(layer: int, start: np.ndarray, end: np.ndarray, thickness: float) -> None:
        start, end = np.array([start, end]) @ axes + side / 2
        polygon = (_capsule if hand else _bar)(start, end, thickness / 2)
        cv2.fillPoly(layers[layer], [np.rint(polygon).astype("i4")], (1,))

    arm = palm + 3 * side * np.array([random.normal(0, 1.2) * hand, -0.6])
    limb(0, palm - (0, width), arm, width * random.uniform(2.2, 4))
    gap = random.uniform(-0.8, 1.2) * width if random.random() < 0.7 else 0.5 * width
    for finger in range(random.integers(2, 6) if hand else 2):
        across = (half[0] + gap) * (1 if finger == 0 else -1) + (finger > 1) * random.normal(
            0, width
        )
        if finger and random.random() < 0.15:
            across = random.uniform(-1, 1) * half[0]
        tip = np.array([across, random.uniform(-0.7, 0.5) * half[1]])
        knuckle = np.array([across * random.uniform(1, 1 + 0.3 * hand), palm[1] * (1 - 0.3 * hand)])
        layer = int(random.random() < 0.55)
        limb(layer, tip, knuckle, width)
        limb(layer, knuckle, palm, width * 1.15)
    colour = skin_colour(random) if hand and random.random() < 0.85 else any_colour(random, 0.2)
    inks = [colour_near(random, colour, 0.08 if hand else 0.4)] * random.integers(2)
    paint = surface(random, side, colour, inks)
    behind, in_front = (shaded(paint, layer.astype("f4"), lighting) for layer in layers)
    return behind, in_front


def shaded(paint: np.ndarray, alpha: np.ndarray, lighting: Lighting) -> np.ndarray:
    """The sprite of a rounded thing with this paint (H, W, 3) and coverage (H, W)."""
    image = paint * lighting.shade(_inflated_normals(alpha))[..., None]
    return cv2.GaussianBlur(np.dstack([image * alpha[..., None], alpha]).astype("f4"), (3, 3), 0.6)


def _inflated_normals(alpha: np.ndarray) -> np.ndarray:
    depth = cv2.distanceTransform((alpha > 0.5).view(np.uint8), cv2.DIST_L2, 5)
    radius = float(np.minimum(depth.max(), len(alpha) / 2))
    depth = np.minimum(depth, radius)
    height = cv2.blur(np.sqrt(depth * (2 * radius - depth)), (5, 5))
    x, y = (cv2.Sobel(height, -1, 1 - axis, axis, scale=-1 / 8) for axis in (0, 1))
    return np.dstack([x, y, np.ones_like(x)]) / np.sqrt(x * x + y * y + 1)[..., None]


_ANGLES = np.linspace(0, 2 * np.pi, 72, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def _hull(points: np.ndarray) -> np.ndarray:
    return cv2.convexHull(points.astype(np.float32))[:, 0]


def _capsule(start: np.ndarray, end: np.ndarray, radius: float) -> np.ndarray:
    return _hull(np.vstack([start + radius * _CIRCLE[::2], end + radius * _CIRCLE[::2]]))


def _bar(start: np.ndarray, end: np.ndarray, radius: float) -> np.ndarray:
    across = (end - start)[::-1] * (1, -1) * radius / (np.linalg.norm(end - start) + 1e-6)
    return np.array([start + across, end + across, end - across, start - across])


def _ball(random: Generator) -> list[Face]:
    return [(_CIRCLE, None)]


def _lump(random: Generator) -> list[Face]:
    orders, roughness = np.arange(2, 9)[:, None], log_uniform(random, 0.02, 0.5)
    waves = np.cos(orders * _ANGLES + random.uniform(0, 7, (7, 1))) * random.normal(size=(7, 1))
    radii = np.exp(roughness * (waves / orders).sum(axis=0))
    return [(_CIRCLE * radii[:, None] * (1, random.uniform(0.45, 1)), None)]


def _box(random: Generator) -> list[Face]:
    axes = Rotation.random(random_state=random).as_matrix()
    axes *= np.sign(axes[:, 2:])
    halves = axes * np.exp(random.normal(0, 0.5, (3, 1)))
    corners = np.array(list(product((-1, 1), repeat=3)))
    return [(_hull((corners[corners[:, k] > 0] @ halves)[:, :2]), axes[k]) for k in range(3)]


def _can(random: Generator) -> list[Face]:
    axes = Rotation.random(random_state=random).as_matrix()
    axes *= np.sign(axes[:, 2:])
    ring, along = _CIRCLE @ axes[:2, :2], axes[2, :2] * log_uniform(random, 0.4, 5)
    top = ring * random.choice([1, 1, 0.4, 1.25]) + along
    faces: list[Face] = [(_hull(np.vstack([top, ring - along])), None), (top, axes[2])]
    if random.random() < 0.3:  # a cup's inside
        faces.append((0.85 * (top - along) + along, axes[0]))
    if random.random() < 0.2:  # its handle
        loop = _CIRCLE * (0.7, 0.55)
        faces.insert(
            0, (np.vstack([loop, loop[:1], 0.6 * loop[::-1], 0.6 * loop[-1:]]) + ring[0], None)
        )
    return faces


def _heading(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def _limbed(random: Generator) -> list[Face]:
    """A chain of rounded or square parts that may branch, as a banana or a drill is."""
    joints, faces = [np.zeros(2)], []
    heading, radius = random.uniform(0, 7), log_uniform(random, 0.1, 0.5)
    part, bend = _capsule if random.random() < 0.5 else _bar, random.choice([0.7, 1.5])
    for _ in range(random.integers(2, 6)):
        start = joints[-1] if random.random() < 0.6 else joints[random.integers(len(joints))]
        heading += random.normal(0.3, bend)
        joints.append(start + random.uniform(0.5, 1.2) * _heading(heading))
        back = 0.5 * radius * _heading(heading)  # so that square parts overlap at a bend
        faces.append(part(start - back, joints[-1], radius * random.uniform(0.55, 1.45)))
    return [(face, None) for face in faces]


def _hinged(random: Generator) -> list[Face]:
    """Two handles and two jaws about a pivot, as a clamp has. It looks much like a gripper."""
    axis, radius = random.uniform(0, 7), log_uniform(random, 0.06, 0.2)
    part, faces = _capsule if random.random() < 0.5 else _bar, [2 * radius * _CIRCLE]
    for way, length in ((axis, 1.0), (axis + np.pi, random.uniform(0.3, 0.9))):
        opening, bend = random.uniform(0.15, 0.9), random.uniform(-0.2, 1.4)
        for side in (-1, 1):
            knee = 0.6 * length * _heading(way + side * opening)
            tip = knee + 0.5 * length * _heading(way + side * opening * (1 - bend))
            faces += [_capsule(np.zeros(2), knee, radius), part(knee, tip, radius)]
    return [(face, None) for face in faces]


def _animal(random: Generator) -> list[Face]:
    """A trunk with a head, legs, ears or a tail."""
    spine = random.uniform(0.1, 0.9) * _heading(random.uniform(0, 7))
    girth = random.uniform(0.3, 0.6)
    faces = [_capsule(-spine, spine, girth)]
    for _ in range(random.integers(2, 7)):
        start = random.uniform(-1, 1) * spine
        end = start + (girth + random.uniform(0.2, 1.1)) * _heading(random.uniform(0, 7))
        faces.append(_capsule(start, end, log_uniform(random, 0.08, 0.35)))
    return [(face, None) for face in faces]


_SHAPES = (*[_ball, _lump, _limbed] * 2, *[_box, _can] * 3, _hinged, _animal)
