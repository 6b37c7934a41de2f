"""Textured shapes to drop: built-in ones, and the user's meshes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from monophysics.errors import InputError
from monophysics.evaluation.sweeping import RINGS, SPOKES, TEXELS, revolved, rounded
from monophysics.evaluation.textures import paint, waves
from monophysics.evaluation.thin_shapes import THIN, thin_sheet
from monophysics.shape.sampling import BALL_THICKNESS, centre_of_mass, enclosed_volume, thickness
from monophysics.shape.voxels import with_holes_capped

BUILT_IN = ("ball", "blob", "toy", "box", "cylinder", "bottle", "rod", "bent")
THIN_RATIO = 2.0  # a body is thin where a ball of its volume is this many times as thick
MAX_FACES = 500_000
# In cubes of the longest side. A thinner shape falls between the simulation's particles.
MIN_VOLUME = 2e-3
PLAIN = (200, 120, 70)  # RGB of a mesh that has no colour


@dataclass(frozen=True)
class Shape:
    """A closed, textured surface around the origin.

    Attributes:
        name: What the truth calls it.
        vertices: (V, 3) m.
        faces: (F, 3) vertex indices, counter-clockwise seen from outside.
        texels: (F, 3, 2) column and row in `texture` of each face's corners, px.
        texture: (H, W, 3) uint8 RGB.
    """

    name: str
    vertices: np.ndarray
    faces: np.ndarray
    texels: np.ndarray
    texture: np.ndarray

    @property
    def size(self) -> float:
        """The longest side of the bounding box, m."""
        return float(np.ptp(self.vertices, axis=0).max())

    @property
    def volume(self) -> float:
        """The enclosed volume, m^3."""
        return enclosed_volume(self.vertices, self.faces)

    @property
    def flexibility(self) -> float:
        """How many times the modulus of a compact body it needs, to deform about as little."""
        ratio = BALL_THICKNESS / thickness(self.vertices, self.faces)
        return (ratio / THIN_RATIO) ** 2 * 2 if ratio > THIN_RATIO else 1.0

    def sized(self, size: float) -> "Shape":
        """The shape with its centre of mass at the origin and its longest side `size` m long."""
        centre = centre_of_mass(self.vertices, self.faces)
        return replace(self, vertices=(self.vertices - centre) * (size / self.size))


def built_in(name: str, size: float = 0.1, seed: int = 0, contrast: float = 1.0) -> Shape:
    """A shape of a kind in `BUILT_IN` or `THIN`. The seed draws its proportions and its texture.

    Args:
        name: The kind. `ball` is an exact sphere.
        size: The longest side of its bounding box, m.
        seed: Any whole number from 0.
        contrast: Of the texture, from 0 (plain) to 1.
    """
    if name not in BUILT_IN + THIN:
        kinds = ", ".join(BUILT_IN + THIN)
        raise InputError(f"There is no built-in shape {name!r}. Choose from {kinds}.")
    random = np.random.default_rng(seed)
    sheet = (thin_sheet if name in THIN else _sheet)(name, random)
    texture = paint(sheet / np.ptp(sheet, axis=(0, 1)).max(), random, contrast)
    ring, spoke = np.mgrid[:RINGS, :SPOKES].reshape(2, -1, 1, 1)
    halves = np.array([[[0, 0], [0, 1], [1, 1]], [[0, 0], [1, 1], [1, 0]]])
    rows, columns = (ring + halves[..., 0]).reshape(-1, 3), (spoke + halves[..., 1]).reshape(-1, 3)
    corners = sheet[rows * TEXELS, columns % SPOKES * TEXELS]
    return _welded(name, corners, np.dstack([columns, rows]) * TEXELS, texture).sized(size)


def load_mesh(path: Path, size: float = 0.1) -> Shape:
    """A mesh file (OBJ, PLY, STL, GLB...) with its texture or colours, `size` m long.

    Holes in the surface are capped.

    Raises:
        InputError: The file holds no triangles, too many, or no body.
    """
    import trimesh

    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a mesh, such as an OBJ, PLY, STL or GLB.")
    try:
        mesh = trimesh.load_mesh(path, process=False)
        faces, vertices = np.asarray(mesh.faces), np.asarray(mesh.vertices)
    except Exception as error:  # each of trimesh's parsers fails in its own way
        raise InputError(
            f"Cannot read {path} as a mesh ({error!r:.100}). Give an OBJ, PLY, STL or GLB."
        ) from error
    if not 4 <= len(faces) <= MAX_FACES:
        raise InputError(f"{path} has {len(faces)} triangles. Give a mesh of 4 to {MAX_FACES}.")
    if not np.isfinite(vertices).all():
        raise InputError(f"{path} has vertices that are not numbers. Export the mesh anew.")
    shape = _welded(path.stem, vertices[faces], *_skin(mesh.visual, faces))
    if not shape.volume > MIN_VOLUME * shape.size**3:
        raise InputError(f"{path} encloses next to no volume. Give the mesh of a solid body.")
    return shape.sized(size)


def _skin(visual: object, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Texels (F, 3, 2) and texture of a trimesh visual."""
    material, uv = getattr(visual, "material", None), getattr(visual, "uv", None)
    image = getattr(material, "image", None) or getattr(material, "baseColorTexture", None)
    if image is not None and uv is not None:
        texture = np.asarray(image.convert("RGB"))
        height, width = texture.shape[:2]
        return uv[faces] * [width, -height] + [-0.5, height - 0.5], texture
    colours = np.array(PLAIN)
    if getattr(visual, "kind", None) in ("face", "vertex"):
        colours = visual.face_colors[:, :3]  # type: ignore[attr-defined]
    side = int(np.sqrt(len(faces))) + 1
    texels = np.stack(np.divmod(np.arange(len(faces)), side)[::-1], axis=1)
    return texels[:, None].repeat(3, axis=1), np.resize(colours, (side, side, 3)).astype(np.uint8)


def _welded(name: str, corners: np.ndarray, texels: np.ndarray, texture: np.ndarray) -> Shape:
    """Join loose triangles (F, 3, 3) into one closed surface that faces outwards."""
    points = corners.reshape(-1, 3)
    keys = np.round((points - points[0]) / (1e-6 * np.ptp(points, axis=0).max() + 1e-30))
    _, first, indices = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    vertices, faces = points[first], indices.reshape(-1, 3)
    proper = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    faces, texels = faces[proper], texels[proper].astype(np.float32)

    at_vertex = np.zeros((len(vertices), 2), np.float32)
    at_vertex[faces] = texels
    vertices, faces = with_holes_capped(vertices, faces)
    texels = np.vstack([texels, at_vertex[faces[len(texels) :, 1, None]].repeat(3, axis=1)])
    if enclosed_volume(vertices, faces) < 0:
        faces, texels = faces[:, ::-1], texels[:, ::-1]
    return Shape(name, vertices, np.ascontiguousarray(faces, np.int32), texels, texture)


def _sheet(name: str, random: np.random.Generator) -> np.ndarray:
    """A built-in surface (rings, spokes, 3), from pole to pole and once around."""
    draw = random.uniform
    if name in ("ball", "blob", "toy"):
        polar = np.linspace(0, np.pi, RINGS * TEXELS + 1)
        sphere = revolved(
            np.stack([np.sin(polar), -np.cos(polar)], axis=1), squareness=2.0, aspect=1.0
        )
        if name == "ball":
            return sphere
        radius = np.exp(draw(0.04, 0.14) * waves(sphere, random, wavelength=2.5))
        for limb in random.normal(size=(random.integers(3, 6) if name == "toy" else 0, 3)):
            angle = np.arccos(np.clip(sphere @ limb / np.linalg.norm(limb), -1, 1))
            radius = np.maximum(radius, draw(1.4, 1.9) * np.exp(-((angle / draw(0.5, 0.7)) ** 2)))
        return sphere * radius[..., None] * draw(0.65, 1.0, 3)
    if name == "bottle":
        length, neck, shoulder = draw(3.5, 5.5), draw(0.3, 0.5), draw(0.55, 0.7)
        sides = [(1, 0), (draw(0.8, 1), 0.3), (1, shoulder), (neck, shoulder + 0.17), (neck, 1)]
        return revolved(_profile(sides, length, 0.015), draw(2, 4), draw(0.55, 1))
    if name in ("box", "cylinder"):
        profile = _profile([(1, 0), (1, 1)], draw(1.0, 3.6), draw(0.003, 0.015))
        return revolved(profile, *((draw(8, 30), draw(0.5, 1)) if name == "box" else (2, 1)))
    sides = [(draw(0.5, 1), 0), (1, 0.3), (1, 0.7), (draw(0.5, 1), 1)]
    length = draw(6.5, 10)
    rod = revolved(_profile(sides, length, 0.02), draw(2, 4), draw(0.75, 1))
    if name == "rod":
        return rod
    bend_radius = length / draw(1.0, 2.6)
    arm, angle = bend_radius + rod[..., 0], (rod[..., 2] - length / 2) / bend_radius
    return np.dstack([arm * np.cos(angle), rod[..., 1], arm * np.sin(angle)])


def _profile(sides: list[tuple[float, float]], length: float, rounding: float) -> np.ndarray:
    return rounded(np.array([(0, 0), *sides, (0, 1)]) * [1, length], rounding)
