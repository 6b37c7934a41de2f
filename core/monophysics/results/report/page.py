"""Fill the page's template."""

import math
from importlib.resources import files
from typing import Any

import jinja2

from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate
from monophysics.results import summary
from monophysics.results.report.playback import playback
from monophysics.results.report.squeezed import squeezed_picture

FORMAT_VERSION = 1

# The scale under each interval: its ends in SI units, and whether it is logarithmic.
_SCALES = {
    "youngs_modulus": (1e3, 1e7, True),
    "poisson_ratio": (0.0, 0.5, False),
    "yield_stress": (1e2, 1e6, True),
    "friction": (0.0, 1.5, False),
    "damping_time": (1e-5, 1e-1, True),
    "slow_modulus": (1e3, 1e7, True),
    "loss_factor": (0.0, 1.0, False),
    "buckling_stress": (1e2, 1e6, True),
}


def report_html(estimate: Estimate, clip: Clip, title: str) -> str:
    """The page for an estimate of `clip`. It needs no other file and no network."""
    sources = {
        name: files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("report.html", "report.css", "report.js")
    }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    grasp = estimate.pick or estimate.grasp
    notes = grasp.warnings if grasp else ()
    return environment.from_string(sources["report.html"]).render(
        format_version=FORMAT_VERSION,
        title=title,
        estimate=estimate,
        verdict=summary.VERDICTS[estimate.status],
        command=estimate.pick and summary.describe_grasp(estimate.pick),
        grasp=_grasp(estimate),
        material=[(row, _gauge(estimate, row.name)) for row in summary.material_rows(estimate)],
        unconstrained=estimate.twin.unconstrained if estimate.twin else (),
        body=summary.body_rows(estimate.twin) if estimate.twin else [],
        warnings=list(dict.fromkeys((*estimate.warnings, *clip.warnings, *notes))),
        playback=playback(estimate.twin, clip),
        style=sources["report.css"],
        script=sources["report.js"],
    )


def _grasp(estimate: Estimate) -> dict[str, Any] | None:
    grasp = estimate.pick or estimate.grasp
    if grasp is None or estimate.twin is None:
        return None
    forces = {name: getattr(grasp, name) for name in ("force", "force_low", "force_high")}
    return {
        "verdict": grasp.verdict,
        "title": f"For {grasp.gripper.name}"
        if grasp.gripper
        else summary.GRASP_VERDICTS[grasp.verdict],
        "message": "" if grasp.gripper else grasp.message,  # a gripper's command leads the page
        "rows": summary.grasp_rows(grasp),
        "travel": summary.millimetres(grasp.travel[-1]),
        "picture": squeezed_picture(grasp, estimate.twin.solid.faces),
        "curve": {
            "travel": (1e3 * grasp.travel).tolist(),
            **{name: None if force is None else force.tolist() for name, force in forces.items()},
            "levels": {"holds": grasp.holding_force, grasp.damage or "": grasp.damage_force},
        },
    }


def _gauge(estimate: Estimate, name: str) -> dict[str, float | str | None] | None:
    """Where a value and its interval lie on the quantity's scale, in per cent."""
    if estimate.twin is None or name not in estimate.twin.intervals:
        return None
    start, end, logarithmic = _SCALES[name]

    def place(value: float) -> float:
        value = min(max(value, start), end)
        if logarithmic:
            return round(100 * math.log(value / start) / math.log(end / start), 1)
        return round(100 * (value - start) / (end - start), 1)

    (low, high), unit = (
        estimate.twin.intervals[name],
        (summary.QUANTITIES | summary.SLOW_QUANTITIES)[name][1],
    )
    stand_in = name == "youngs_modulus" and estimate.status == "too_stiff"
    return {
        "low": 0.0 if low is None else place(low),
        "high": 100.0 if high is None else place(high),
        "value": None if stand_in else place(getattr(estimate.twin.material, name)),
        "start": summary.quantity(start, unit),
        "end": summary.quantity(end, unit),
    }
