"""What must be said before the numbers: an unknown density, a hollow ball, an open modulus."""

from monophysics.records.estimate import Twin
from monophysics.records.units import interval_text, quantity
from monophysics.samples.density import at_one_density


def stiff_verdict(twin: Twin) -> str:
    """That of a `too_stiff` twin, in words."""
    bound = twin.intervals["youngs_modulus"][0]
    return f"No frame shows a deformation: Young's modulus is above {bound:.2g} Pa."


def with_remarks(message: str, twin: Twin) -> str:
    """A verdict's message, after what qualifies all of its stresses."""
    densities, twin, remarks = twin.intervals.get("density"), at_one_density(twin), []
    if densities:
        material, ends = twin.material, twin.intervals["youngs_modulus"]
        modulus = interval_text(ends, "Pa")
        modulus = f"{quantity(material.youngs_modulus, 'Pa')} ({modulus})" if ends[1] else modulus
        remarks.append(
            f"The mass is unknown, so the intervals cover {interval_text(densities, 'kg/m^3')}. At "
            f"{material.density:,.0f} kg/m^3, Young's modulus would be {modulus}. Give the mass."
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
