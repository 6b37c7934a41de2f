"""A small drop for the refinement: whose true start is on the grid that the refinement uses."""

from dataclasses import replace
from functools import cache

import numpy as np
import trimesh

from monophysics.evaluation.filming import Film, Look
from monophysics.evaluation.shapes import Shape
from monophysics.fit.refine.state import DropState
from monophysics.machine.device import start
from monophysics.physics.drop import cell_size, simulate_drop
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip
from monophysics.records.material import Material
from monophysics.shape.sampling import fill

WIDTH, HEIGHT = 112, 144
# It looks along +y from 10 cm above the table.
POSE = np.array([[1.0, 0, 0, 0], [0, 0, 1, -0.6], [0, -1, 0, 0.1], [0, 0, 0, 1]])
CAMERA = Camera(np.array([[220.0, 0, 55.5], [0, 220, 90], [0, 0, 1]]), WIDTH, HEIGHT, POSE)
MATERIAL = Material(3e4, 0.3, friction=0.3, damping_time=2e-3)
TIMES = np.arange(10) / 40


def egg(radii=(0.05, 0.04, 0.04), material=MATERIAL):
    mesh = trimesh.creation.icosphere(2)
    solid = fill(np.array(mesh.vertices) * radii + [0, 0, 0.2], np.array(mesh.faces), 0.013)
    return DropState(
        solid, material, np.array([0.1, 0, -0.2]), np.array([0, 2.0, 0]), cell_size(solid)
    )


def moved_along_the_rays(drop, scale):
    """The same first image, from an object `scale` times as far away."""
    points, vertices = (
        CAMERA.position + scale * (part - CAMERA.position)
        for part in (drop.solid.points, drop.solid.vertices)
    )
    volumes = drop.solid.volumes * scale**3
    solid = replace(drop.solid, points=points, vertices=vertices, volumes=volumes)
    return replace(drop, solid=solid, velocity=drop.velocity * scale, cell=drop.cell * scale)


@cache
def clip():
    """The video of `egg()`. Its left half is red, and its right half blue."""
    drop = egg()
    faces = drop.solid.faces
    _, surfaces = simulate_drop(drop.solid, MATERIAL, drop.velocity, drop.spin, TIMES, start("cpu"))
    left = drop.solid.vertices[faces].mean(axis=1)[:, :1] < 0
    colours = np.where(left, [150, 0, 0], [0, 0, 150])
    colours += np.random.default_rng(0).integers(0, 100, (len(faces), 1))
    # One texel a face.
    texels = np.zeros((len(faces), 3, 2))
    texels[..., 0] = np.arange(len(faces))[:, None]
    shape = Shape("egg", drop.solid.vertices, faces, texels, colours[None].astype(np.uint8))
    film = Film(shape, CAMERA, Look(light=(0, -1, 0.2)))
    shots = (film.shoot(np.stack([surface] * 3)) for surface in surfaces)
    images, masks = map(np.array, zip(*shots, strict=True))
    return Clip(1e9 + TIMES, images, masks, np.zeros(masks.shape, bool), CAMERA, "table")
