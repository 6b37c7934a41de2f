"""The object as a USD volume deformable, under Newton's attribute names and Isaac Sim's."""

import json
from collections.abc import Iterable

import numpy as np

from monophysics.results.export.soft_body import FORMAT_VERSION, SoftBody, numbers
from monophysics.results.export.tetrahedra import boundary

LIMITS = (
    "USD's deformables have no damping: set it in the solver, from monophysics:dampingTime.",
    "Newton takes friction and the contact's stiffness and radius from the scene, not from this "
    "file. The file has no floor.",
)

_LAYER = """\
#usda 1.0
(
    defaultPrim = "Object"
    doc = {notes}
    metersPerUnit = 1
    kilogramsPerUnit = 1
    upAxis = "Z"
    customLayerData = {{
        int monophysics_format_version = {version}
    }}
)

def Xform "Object" (
    prepend apiSchemas = [
        "PhysicsDeformableBodyAPI", "OmniPhysicsDeformableBodyAPI", "MaterialBindingAPI"
    ]
)
{{
    rel material:binding:physics = </Object/Material>

    def TetMesh "Body" (
        prepend apiSchemas = [
            "PhysicsVolumeDeformableSimAPI", "OmniPhysicsVolumeDeformableSimAPI",
            "PhysicsCollisionAPI", "MaterialBindingAPI"
        ]
    )
    {{
        rel material:binding:physics = </Object/Material>
        float3[] extent = {extent}
        point3f[] points = {points}
        int4[] tetVertexIndices = {elements}
        int3[] surfaceFaceVertexIndices = {surface}
        point3f[] omniphysics:restShapePoints = {points}
        int4[] omniphysics:restTetVtxIndices = {elements}
    }}

    def Material "Material" (
        prepend apiSchemas = [
            "PhysicsMaterialAPI", "PhysicsVolumeDeformableMaterialAPI",
            "OmniPhysicsBaseMaterialAPI", "OmniPhysicsDeformableMaterialAPI"
        ]
    )
    {{
{material}
        custom float monophysics:dampingTime = {damping}
    }}
}}
"""


def usda(body: SoftBody, notes: Iterable[str] = ()) -> str:
    """The layer in USD's text format, with `notes` as its documentation."""
    material = body.material
    values = {
        "youngsModulus": material.youngs_modulus,
        "poissonsRatio": material.poisson_ratio,
        "density": material.density,
        "staticFriction": material.friction,
        "dynamicFriction": material.friction,
    }
    return _LAYER.format(
        notes=json.dumps(" ".join(notes), ensure_ascii=False),
        version=FORMAT_VERSION,
        extent=_rows(np.array([body.nodes.min(axis=0), body.nodes.max(axis=0)])),
        points=_rows(body.nodes),
        elements=_rows(body.elements),
        surface=_rows(boundary(body.elements)),
        material="\n".join(
            f"        float {prefix}:{name} = {numbers(value)}"
            for prefix in ("physics", "omniphysics")
            for name, value in values.items()
        ),
        damping=numbers(material.damping_time),
    )


def _rows(array: np.ndarray) -> str:
    return "[" + ", ".join(f"({numbers(row, ', ')})" for row in array) + "]"
