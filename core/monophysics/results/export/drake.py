"""The object as a deformable body of Drake: SDFormat, and the VTK mesh that it names."""

from collections.abc import Iterable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from monophysics.results.export.soft_body import FORMAT_VERSION, SoftBody, numbers

LIMITS = (
    "Drake needs a discrete plant, with steps of 1 ms or less in an impact. The file has no floor.",
    "Drake's damping acts on shear and volume change alike, so rebounds differ.",
)
_TETRAHEDRON = 10  # VTK's type of cell


def sdformat(body: SoftBody, mesh_name: str, notes: Iterable[str] = ()) -> str:
    """The model's XML, with `notes` as comments. `mesh_name` is the VTK file beside it."""
    material = body.material
    root = Element("sdf", {"version": "1.7", "xmlns:drake": "http://drake.mit.edu"})
    comments = (f"monophysics_format_version {FORMAT_VERSION}", *notes)
    root.extend(ElementTree.Comment(f" {comment} ") for comment in comments)
    link = SubElement(SubElement(root, "model", name="monophysics"), "link", name="object")
    collision = SubElement(link, "collision", name="collision")
    SubElement(SubElement(SubElement(collision, "geometry"), "mesh"), "uri").text = mesh_name
    contact = SubElement(collision, "drake:proximity_properties")
    SubElement(contact, "drake:mu_dynamic").text = numbers(material.friction)
    properties = SubElement(link, "drake:deformable_properties")
    for name, text in {
        "youngs_modulus": numbers(material.youngs_modulus),
        "poissons_ratio": numbers(material.poisson_ratio),
        "mass_density": numbers(material.density),
        "stiffness_damping": numbers(material.damping_time),
        # Drake's Neo-Hookean body collapses in an impact when its Poisson's ratio is low.
        "material_model": "corotated",
    }.items():
        SubElement(properties, f"drake:{name}").text = text
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"


def vtk(body: SoftBody) -> str:
    """The tetrahedra as a legacy VTK file."""
    count = len(body.elements)
    lines = [
        "# vtk DataFile Version 3.0",
        f"monophysics_format_version {FORMAT_VERSION}",
        "ASCII",
        "DATASET UNSTRUCTURED_GRID",
        f"POINTS {len(body.nodes)} double",
        *map(numbers, body.nodes),
        f"CELLS {count} {5 * count}",
        *(f"4 {numbers(element)}" for element in body.elements),
        f"CELL_TYPES {count}",
        *[str(_TETRAHEDRON)] * count,
    ]
    return "\n".join(lines) + "\n"
