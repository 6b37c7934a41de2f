"""The identified object as a MuJoCo model: a tetrahedral flex just above a floor."""

from collections.abc import Iterable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike

from monophysics.records.material import GRAVITY, Material
from monophysics.results.export.soft_body import FORMAT_VERSION, SoftBody, numbers
from monophysics.results.export.tetrahedra import across_faces, edges, heights, volumes

LIMITS = (
    "MuJoCo's solid is Saint Venant-Kirchhoff, which collapses under strong compression. The "
    "tendons are braces against that: slack at small strain, and needed wherever the flex is.",
    "MuJoCo's damping acts on shear and volume change alike, and its soft contact absorbs "
    "energy, so rebounds differ.",
)
HIDDEN = 4  # a group that the viewer does not show
SKIN = 0.002  # object sizes; the flex's contact radius
STEP_SAFETY = 0.5  # share of the flex's explicit stability limit; the braces need the rest
MAX_STEP = 5e-4  # s; a softer body gains nothing, and its contact would be spongy
CONTACT_STEPS = 4  # the contact's time constant, in time steps; MuJoCo needs at least 2
# Tuned against the MPM's drops. A brace pushes once it is shorter than a share of its length, and
# all of a kind, were they taut, would add this many shear moduli.
EDGE_BRACES = (0.65, 4.0)
CROSS_BRACES = (0.88, 6.0)  # through each inner face: they shorten when a tetrahedron turns over


def mjcf(soft: SoftBody, notes: Iterable[str] = ()) -> str:
    """The model's XML, with `notes` as comments."""
    material, nodes, elements = soft.material, soft.nodes, soft.elements
    size = np.ptp(nodes, axis=0).max()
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
        _add(body, "site", name=f"object_{index}", size=SKIN * size, group=HIDDEN)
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
    _add_braces(_add(root, "tendon"), soft)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"


def _add_braces(tendons: Element, soft: SoftBody) -> None:
    """Springs that make the flex stiffen in compression, as a Neo-Hookean solid does.

    MuJoCo's own Neo-Hookean solid can be chosen only through mjSpec, not in a file.
    """
    shear = soft.material.youngs_modulus / (2 + 2 * soft.material.poisson_ratio)
    volume = volumes(soft.nodes, soft.elements).sum()
    for pairs, (slack, moduli) in (
        (edges(soft.elements), EDGE_BRACES),
        (across_faces(soft.elements), CROSS_BRACES),
    ):
        # Springs in all directions have a shear modulus of their sum of k L^2, over 15 volumes.
        share = 15 * moduli * shear * volume / len(pairs)
        for pair in pairs:
            length = np.linalg.norm(np.subtract(*soft.nodes[pair]))
            span = [slack * length, 10 * length]
            brace = _add(
                tendons, "spatial", stiffness=share / length**2, springlength=span, group=HIDDEN
            )
            for node in pair:
                _add(brace, "site", site=f"object_{node}")


def _time_step(material: Material, height: float) -> float:
    """A stable explicit step, in s, for a damped pressure wave across `height` in m."""
    nu = material.poisson_ratio
    modulus = material.youngs_modulus * (1 - nu) / ((1 + nu) * (1 - 2 * nu))
    frequency = 2 * np.sqrt(modulus / material.density) / height
    ratio = material.damping_time * frequency / 2
    return min(STEP_SAFETY * 2 / frequency / (np.hypot(1, ratio) + ratio), MAX_STEP)


def _add(parent: Element, tag: str, **attributes: ArrayLike) -> Element:
    def text(value: ArrayLike) -> str:
        return value if isinstance(value, str) else numbers(value)

    return SubElement(parent, tag, {name: text(value) for name, value in attributes.items()})
