"""The identified object as a MuJoCo model: a tetrahedral flex just above a floor."""

from collections.abc import Iterable
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from monophysics.material import GRAVITY, Material
from monophysics.results.estimate import Twin
from monophysics.results.summary import quantity
from monophysics.results.tetrahedra import heights, tetrahedralise, volumes

FORMAT_VERSION = 1
CLEARANCE = 0.05  # object sizes between the floor and the body's lowest point
SKIN = 0.002  # object sizes; the flex's contact radius
STEP_SAFETY = 0.7  # share of the explicit stability limit
MAX_STEP = 5e-4  # s; a softer body gains nothing, and its contact would be spongy
CONTACT_STEPS = 4  # the contact's time constant, in time steps; MuJoCo needs at least 2
MIN_DAMPING = 0.02  # share of critical damping, in the body's slowest compression mode


def limits(twin: Twin) -> list[str]:
    """What the model does not represent, in words."""
    notes = [
        "MuJoCo's solid is Saint Venant-Kirchhoff on a coarse mesh. It follows the fitted law at "
        "small strain only, and can collapse under a hard impact.",
        "MuJoCo's damping acts on shear and volume change alike, and its soft contact absorbs "
        "energy, so rebounds differ.",
    ]
    if _material(twin) != twin.material:
        raised = quantity(_material(twin).damping_time, "s")
        notes.append(f"The damping time is raised to {raised}, or the body would never settle.")
    if twin.material.yield_stress is not None:
        notes.insert(0, "The yield stress is left out: this body springs back instead of denting.")
    return notes


def mjcf(twin: Twin, notes: Iterable[str] = ()) -> str:
    """The model's XML, with `notes` as comments. The body lies on its steadiest side."""
    material, (nodes, elements) = _material(twin), tetrahedralise(twin.solid)
    nodes = _laid_down(nodes - twin.solid.centre)
    size = np.ptp(nodes, axis=0).max()
    nodes[:, 2] += CLEARANCE * size - nodes[:, 2].min()
    shares = np.repeat(volumes(nodes, elements) / 4, 4)
    masses = material.density * np.bincount(elements.ravel(), shares)
    step = _time_step(material, heights(nodes, elements).min())

    root = Element("mujoco", model="monophysics")
    root.extend(ElementTree.Comment(f" {note} ") for note in notes)
    _add(root, "option", timestep=step, gravity=[0, 0, -GRAVITY], solver="CG", cone="elliptic")
    _add(root, "size", memory="64M")
    _add(root, "statistic", extent=3 * size, center=[0, 0, size / 2])
    _add(_add(root, "custom"), "numeric", name="monophysics_format_version", data=FORMAT_VERSION)
    world = _add(root, "worldbody")
    _add(world, "light", pos=[0, 0, 10 * size], dir=[0, 0, -1], directional="true")
    _add(world, "geom", name="floor", type="plane", size=[0, 0, size])
    # `flexcomp` would give every node the same mass, and so move the centre of mass.
    parent = _add(world, "body", name="object")
    for index, (node, mass) in enumerate(zip(nodes, masses, strict=True)):
        body = _add(parent, "body", name=f"object_{index}", pos=node)
        _add(body, "inertial", pos=[0, 0, 0], mass=mass, diaginertia=[mass * size**2 / 1e3] * 3)
        for axis in np.eye(3):
            _add(body, "joint", type="slide", axis=axis)
    flex = _add(
        _add(root, "deformable"),
        "flex",
        name="object",
        dim=3,
        radius=SKIN * size,
        rgba=[0.85, 0.45, 0.2, 1],
        body=" ".join(body.attrib["name"] for body in parent),
        vertex=np.zeros_like(nodes),
        element=elements,
    )
    _add(
        flex,
        "elasticity",
        young=material.youngs_modulus,
        poisson=material.poisson_ratio,
        damping=material.damping_time,
    )
    # Without the priority, MuJoCo takes the larger of this friction and the floor's.
    _add(
        flex,
        "contact",
        priority=1,
        friction=material.friction,
        condim=3 if material.friction > 0 else 1,
        solref=[CONTACT_STEPS * step, 1],
        selfcollide="none",
    )
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"


def _laid_down(nodes: np.ndarray) -> np.ndarray:
    """Nodes (V, 3) about their centre of mass, turned to where that centre rests lowest."""
    facets = ConvexHull(nodes).equations
    down = facets[facets[:, 3].argmax(), :3]
    side = np.linalg.svd(down[None])[2][1]
    return nodes @ np.stack([side, np.cross(side, down), -down], axis=1)


def _material(twin: Twin) -> Material:
    """The fitted material, with enough damping to quiet the contact's chatter."""
    material = twin.material
    crossing = np.cbrt(twin.solid.volume) / np.sqrt(material.youngs_modulus / material.density)
    least = float(2 * MIN_DAMPING * crossing / np.pi)
    return replace(material, damping_time=max(material.damping_time, least))


def _time_step(material: Material, height: float) -> float:
    """A stable explicit step, in s, for a damped pressure wave across `height` in m."""
    nu = material.poisson_ratio
    modulus = material.youngs_modulus * (1 - nu) / ((1 + nu) * (1 - 2 * nu))
    frequency = 2 * np.sqrt(modulus / material.density) / height
    ratio = material.damping_time * frequency / 2
    return min(STEP_SAFETY * 2 / frequency / (np.hypot(1, ratio) + ratio), MAX_STEP)


def _add(parent: Element, tag: str, **attributes: ArrayLike) -> Element:
    def text(value: ArrayLike) -> str:
        return value if isinstance(value, str) else " ".join(f"{v:.7g}" for v in np.ravel(value))

    return SubElement(parent, tag, {name: text(value) for name, value in attributes.items()})
