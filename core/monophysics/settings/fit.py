"""Settings of the estimator."""

from dataclasses import dataclass

from monophysics.records.material import NEO_HOOKEAN, PLASTICINE
from monophysics.settings.declare import setting


@dataclass(frozen=True)
class FitSettings:
    """The group `fit`."""

    preset: str = setting(
        "standard",
        "quick: the first fit alone. standard: then refine it. paper: the paper's gradient steps.",
        choices=("quick", "standard", "paper"),
        flag="--preset",
    )
    material: str = setting(
        "auto",
        "The constitutive law. auto tells elastic from plastic.",
        choices=("auto", NEO_HOOKEAN, PLASTICINE),
        flag="--material",
    )
    density: float = setting(
        0.0,
        "The object's density, kg/m^3. 0: unknown; without a mass, the values are for 1000, and "
        "the intervals for any.",
        bounds=(0.0, 25000.0),
        flag="--density",
    )
    mass: float = setting(
        0.0,
        "The object's mass, kg, instead of its density. It holds for the next object that is "
        "dropped, and for no other. 0: unknown.",
        bounds=(0.0, 10000.0),
        flag="--mass",
    )
    horizon: float = setting(
        1.0, "Prediction past the clip's last frame, s.", bounds=(0.0, 30.0), flag="--horizon"
    )
    time_budget: float = setting(
        0.0,
        "Longest time for one drop's fit, s; the best estimate so far is then the answer. 0: none.",
        bounds=(0.0, 604800.0),
        flag="--time-budget",
    )
    device: str = setting(
        "auto",
        "Where to compute. auto takes a CUDA GPU for each stage that it was timed to do sooner.",
        choices=("auto", "cpu", "cuda", "vulkan"),
        flag="--device",
    )
