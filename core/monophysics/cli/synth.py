"""`monophysics synth`: a simulated drop as a bag, with its truth."""

import argparse
import shlex

from monophysics.cli.display import Display
from monophysics.cli.status import Exit
from monophysics.evaluation.protocols import Recipe
from monophysics.evaluation.synth import make_scene


def run(options: argparse.Namespace, display: Display) -> Exit:
    """Write one scene's folder."""
    shape = options.mesh or options.built_in
    recipe = Recipe(options.seed, options.setting, options.body, shape, rig=tuple(options.rig))
    true = make_scene(recipe, options.out, overwrite=options.overwrite, progress=display.progress)
    law = f"yield stress {true['yield_stress']:,.0f} Pa" if true["yield_stress"] else "elastic"
    if true["relaxation_time"]:
        law = f"loss factor {true['loss_factor']:.2f}"
    if true["buckling_stress"]:
        law += f", buckling stress {true['buckling_stress']:,.0f} Pa"
    display.say(
        f"{options.out}: {true['shape']}, {true['size']:.2f} m long, dropped from "
        f"{true['height']:.2f} m and filmed at {true['fps']} fps.\n"
        f"Young's modulus {true['youngs_modulus']:,.0f} Pa, Poisson's ratio "
        f"{true['poisson_ratio']:.2f}, {law}.\n"
        f"To fit and score it: monophysics evaluate {shlex.quote(str(options.out))} --out scores"
    )
    return Exit.DONE
