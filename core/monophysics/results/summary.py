"""An estimate in words, for the terminal, the node's log and the report."""

import math
from dataclasses import dataclass

import numpy as np

from monophysics.records.entry import Entry
from monophysics.records.estimate import Estimate, Twin
from monophysics.records.material import NEO_HOOKEAN, PLASTICINE, UNIAXIAL_YIELD
from monophysics.records.squeeze import Squeeze
from monophysics.records.units import interval_text, millimetres, point, quantity

VERDICTS = {
    "ok": "Material identified",
    "too_stiff": "Too stiff to measure",
    "poor_fit": "Poor fit: do not rely on these values",
    "failed": "No estimate",
}
LAWS = {NEO_HOOKEAN: "elastic (neo_hookean)", PLASTICINE: "plastic (plasticine)"}
QUANTITIES = {
    "youngs_modulus": ("Young's modulus", "Pa"),
    "poisson_ratio": ("Poisson's ratio", ""),
    "yield_stress": ("Yield stress", "Pa"),
    "friction": ("Friction", ""),
    "damping_time": ("Damping time", "s"),
}
SLOW_QUANTITIES = {
    "slow_modulus": ("Slow modulus", "Pa"),
    "loss_factor": ("Loss factor", ""),
    "buckling_stress": ("Buckling stress", "Pa"),
}
GRASP_VERDICTS = {
    "holds": "Can be grasped",
    "marginal": "A grasp may dent it",
    "damages": "A grasp dents it",
    "beyond_travel": "Not held within this travel",
}
LEADING_QUANTITIES = ("youngs_modulus", "yield_stress")
NO_GRIPPER = "For your gripper's command, add --gripper NAME."
SHOWN_TRAVELS = (1 / 3, 2 / 3, 1.0)  # shares of a squeeze's travel whose force is listed


@dataclass(frozen=True)
class Row:
    """One line of a summary. `name` is the quantity's key in `result.json`."""

    name: str
    label: str
    value: str
    interval: str = ""
    note: str = ""


def grasp_rows(grasp: Squeeze) -> list[Row]:
    """What a command follows from: the object's width, its forces, and some of the curve."""
    bounded = grasp.force_high is None
    direction = ", ".join(f"{round(float(part), 2) + 0.0:g}" for part in grasp.axis)
    plates = f"friction {grasp.friction:g}" + f", {grasp.acceleration:g} m/s^2" * bool(
        grasp.acceleration
    )
    rows = [
        Row("width", "Object's width", millimetres(grasp.width), note=f"along ({direction})"),
        Row("holding_force", "Holds from", quantity(grasp.holding_force, "N"), note=plates),
    ]
    if (plan := grasp.gripper) and plan.pose is not None:
        rows.insert(0, Row("pose", "Open pads' centre", point(plan.pose[:3, 3]), note="from above"))
    if grasp.damage and grasp.damage_force and grasp.damage_interval:
        value, interval = (
            quantity(grasp.damage_force, "N"),
            interval_text(grasp.damage_interval, "N"),
        )
        rows.append(Row("damage_force", f"{grasp.damage.capitalize()} from", value, interval))
    for number, travel in enumerate(np.multiply(SHOWN_TRAVELS, grasp.travel[-1])):
        force, low, high = (
            float(np.interp(travel, grasp.travel, grasp.force if curve is None else curve))
            for curve in (grasp.force, grasp.force_low, grasp.force_high)
        )
        value = "at least " * bounded + quantity(force, "N")
        interval = "" if bounded else interval_text((low, high), "N")
        rows.append(Row(f"force_{number}", f"Squeezed {millimetres(travel)}", value, interval))
    return rows


def describe_grasp(grasp: Squeeze) -> str:
    """The one command or refusal: a named gripper's, or else an ideal one's."""
    if grasp.gripper is None:
        return f"{GRASP_VERDICTS[grasp.verdict]}. {grasp.message}"
    return f"{grasp.gripper.name}: " * bool(grasp.command) + grasp.gripper.message


def describe_squeeze(grasp: Squeeze) -> str:
    """A squeeze's command and values, as plain text."""
    touches = (f"Touch: {reading}" for reading in grasp.readings)
    return "\n".join([describe_grasp(grasp), *touches, *map(_line, grasp_rows(grasp))])


def material_rows(estimate: Estimate) -> list[Row]:
    """The material quantities with their 90% intervals; none for a failed fit."""
    twin = estimate.twin
    if twin is None:
        return []
    rows = []
    for name, (label, unit) in (QUANTITIES | SLOW_QUANTITIES).items():
        value, bounds = getattr(twin.material, name), twin.intervals.get(name)
        unmeasured = bounds is None or estimate.status == "too_stiff"
        if value is None or (name in SLOW_QUANTITIES and unmeasured):
            continue
        interval = "" if bounds is None else interval_text(bounds, unit)
        if name == "youngs_modulus" and estimate.status == "too_stiff":
            # The stored modulus is a stand-in, which must not be read as a measurement.
            rows.append(Row(name, label, interval or "unknown", "", "a lower bound only"))
        elif name in twin.unconstrained:
            # Its value is mostly the prior's, so only the interval is shown.
            rows.append(Row(name, label, "unknown", interval, "not constrained by the video"))
        else:
            note = ""
            if name == "yield_stress":
                uniaxial = quantity(UNIAXIAL_YIELD * value, unit)
                note = f"of the deviator's norm; uniaxial: {uniaxial}"
            rows.append(Row(name, label, quantity(value, unit), interval, note))
    return rows


def body_rows(twin: Twin) -> list[Row]:
    """The body's law, size, mass and motion, and how well the simulation fits."""
    from monophysics.prediction.forecast import forecast_of
    from monophysics.records.pose import last_seen_pose, rest  # SciPy is slow to import

    density, end, pose = twin.material.density, rest(twin), last_seen_pose(twin)
    assumed = "assumed; stiffness and mass scale with it" if twin.density_assumed else ""
    densities = interval_text(ends, "kg/m^3") if (ends := twin.intervals.get("density")) else ""
    ending = Row(
        "rest_position",
        "Comes to rest at" if end.settled else "Horizon ends at",
        point(end.position),
    )
    if forecast := forecast_of(twin):
        low, _, high = np.subtract(forecast.rest_time, twin.trajectory.times[0])
        note = f"within {millimetres(forecast.rest_radius)}, after {low:.2f} to {high:.2f} s"
        ending = Row(ending.name, "Comes to rest at", point(forecast.rest_position), note=note)
    known = twin.geometry_intervals
    volumes = interval_text(known["volume"], "m^3") if known else ""
    least, most = known.get("mass", (None, None))
    masses = interval_text((least, most), "kg") if least and most and most > 1.01 * least else ""
    reaches = [np.ptp(np.array(known[f"last_seen_{axis}"], float)) / 2 for axis in "xyz" if known]
    within = f"within {1e3 * np.linalg.norm(reaches):.0f} mm" * bool(known)
    size = " x ".join(f"{100 * side:.1f}" for side in pose.extent)
    return [
        Row("material_model", "Behaviour", LAWS[twin.material.model]),
        Row("density", "Density", quantity(density, "kg/m^3"), densities, assumed),
        Row("volume", "Volume", quantity(twin.solid.volume, "m^3"), volumes),
        Row("mass", "Mass", quantity(density * twin.solid.volume, "kg"), masses),
        Row("extent", "Size", f"{size} cm"),
        Row("last_seen", "Last seen at", point(pose.position), note=within),
        ending,
        Row("residual", "Outline error", f"{twin.residual:.1%} of its size"),
        *rig_rows(twin),
    ]


def rig_rows(twin: Twin) -> list[Row]:
    """What was found of the table and the camera."""
    rig = twin.rig
    if rig is None:
        return []
    height, reach = round(twin.ground_height, 3) + 0.0, 1.645 * rig.height_spread
    return [
        Row(
            "ground_height", "Table height", f"{height:.3f} m", note=f"within {1e3 * reach:.0f} mm"
        ),
        Row("tilt", "Table tilt", f"{math.degrees(rig.tilt):.1f} degrees"),
        Row(
            "focal_scale", "Focal length", f"{rig.focal_scale - 1:+.0%}", note="on the first guess"
        ),
        Row("readout", "Shutter readout", f"{1e3 * rig.readout:.1f} ms"),
        Row("exposure", "Exposure", f"{1e3 * rig.exposure:.1f} ms"),
        Row("clock_offset", "Clock offset", f"{1e3 * rig.clock_offset:.1f} ms"),
    ]


def headline(estimate: Estimate) -> str:
    """One line: the status, and the grasp, the modulus and the law where there are any."""
    if estimate.twin is None:
        return f"{estimate.status}: {estimate.message}"
    row = material_rows(estimate)[0]
    interval = f" ({row.interval})" if row.interval else ""
    material = f"{row.label} {row.value}{interval}, {estimate.twin.material.model}"
    grasp = f"{grasp_headline(estimate.grasp)}. " if estimate.grasp else ""
    return f"{estimate.status}: {grasp}{material}"


def describe_entry(entry: Entry) -> str:
    """One line: a product's name, its modulus, its limits and its touches."""
    parts = [
        headline(entry),
        entry.max_squash and f"squash up to {entry.max_squash:.0%}",
        entry.max_force and f"force up to {quantity(entry.max_force, 'N')}",
        len(entry.touches) and f"touches: {len(entry.touches)}",
    ]
    return f"{entry.name}\t" + "; ".join(str(part) for part in parts if part)


def grasp_headline(grasp: Squeeze) -> str:
    """A few words: the verdict and the command, a named gripper's or else an ideal one's."""
    if plan := grasp.gripper:
        gap = f", towards {millimetres(plan.command.width)}" if plan.command else ""
        return f"{plan.name}: {plan.verdict}{gap}"
    command = f"{quantity(grasp.max_effort, 'N')} across {millimetres(grasp.width)}"
    return f"{GRASP_VERDICTS[grasp.verdict]}: {command}"


def summarise(estimate: Estimate, details: bool = False) -> str:
    """The verdict, the command, the modulus and the warnings, as plain text.

    With `details`, tables of the grasp, the material and the body follow.
    """
    grasp, twin = estimate.pick or estimate.grasp, estimate.twin
    lines = [
        f"{VERDICTS[estimate.status]} ({estimate.status}, {estimate.stage} fit, "
        f"{estimate.seconds:.0f} s)"
    ]
    if estimate.pick is not None:
        lines.append(describe_grasp(estimate.pick))
    elif estimate.grasp is not None:
        lines.append(f"{grasp_headline(estimate.grasp)}. {NO_GRIPPER}")
    material = material_rows(estimate) if estimate.status != "poor_fit" else []
    lines += [_sentence(row) for row in material if row.name in LEADING_QUANTITIES]
    lines += filter(None, [estimate.message])
    warnings = dict.fromkeys((*estimate.warnings, *(grasp.warnings if grasp else ())))
    lines += [f"Warning: {warning}" for warning in warnings]
    if details and grasp is not None:
        lines += ["Grasp", *map(_line, grasp_rows(grasp))]
    if details and twin is not None:
        lines += ["Material and body", *map(_line, material + body_rows(twin))]
    return "\n".join(lines)


def describe_rig(estimate: Estimate) -> str:
    """What a drop showed of the table and the camera, as plain text."""
    rows = rig_rows(estimate.twin) if estimate.twin and estimate.status != "poor_fit" else []
    if not rows:
        return f"This drop showed nothing of the rig. {estimate.message}"
    lines = [f"The rig in '{estimate.frame_id}', by the drop", *map(_line, rows)]
    return "\n".join(lines + [f"Warning: {warning}" for warning in estimate.warnings])


def _remarks(row: Row) -> str:
    return "; ".join(filter(None, [row.interval and f"90%: {row.interval}", row.note]))


def _line(row: Row) -> str:
    return f"  {row.label:<17} {row.value:<12}  {_remarks(row)}".rstrip()


def _sentence(row: Row) -> str:
    return f"{row.label}: {row.value} ({_remarks(row)})."
