"""What must be said before the numbers: an assumed density, a hollow ball, an open modulus."""

from monophysics.records.estimate import Twin


def with_remarks(message: str, twin: Twin) -> str:
    """A verdict's message, after what qualifies all of its stresses."""
    material, remarks = twin.material, []
    if twin.density_assumed:
        remarks.append(
            f"The density is assumed to be {material.density:,.0f} kg/m^3, so for foam or plush "
            "every stress is 3 to 60 times too high: give the mass."
        )
    if (
        all(twin.intervals.get("youngs_modulus", (None,)))
        and "youngs_modulus" in twin.unconstrained
    ):
        remarks.append("Young's modulus is not constrained by this video; do not rely on it.")
    if twin.hollow:
        remarks.append(
            "The ball is probably hollow, so the modulus is that of a solid ball which bounces "
            "alike, and far below its wall's."
        )
    return " ".join([*remarks, message])
