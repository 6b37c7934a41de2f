"""What must be said before the numbers: an assumed density, a hollow ball, an open modulus."""

from monophysics.results.estimate import Twin


def with_remarks(message: str, twin: Twin) -> str:
    """A verdict's message, after what qualifies all of its stresses."""
    material, remarks = twin.material, []
    if twin.density_assumed:
        remarks.append(
            f"The density is assumed to be {material.density:,.0f} kg/m^3, and every stress is in "
            "proportion to it: for foam or plush they are 3 to 60 times too high. Give the mass."
        )
    if (
        all(twin.intervals.get("youngs_modulus", (None,)))
        and "youngs_modulus" in twin.unconstrained
    ):
        remarks.append("Young's modulus is not constrained by this video; do not rely on it.")
    if twin.hollow:
        remarks.append(
            f"At {material.density:,.0f} kg/m^3 and with this bounce, the ball is probably hollow. "
            "The modulus is that of a solid ball which bounces alike; its wall's is far higher."
        )
    return " ".join([*remarks, message])
