"""Send the sample drop over DDS through the node. Print a gripper's command and the material."""

import argparse
import itertools
import json
import math
import sys
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from monophysics.grasping.defaults import pick
from monophysics.records.material import NEO_HOOKEAN, PLASTICINE
from monophysics.records.squeeze import Squeeze
from monophysics.records.units import millimetres, quantity
from monophysics.results.files import load_estimate
from monophysics.results.summary import QUANTITIES
from monophysics.settings.grasp import GraspSettings
from monophysics_ros.demo.player import SAMPLE, SAMPLE_IMAGE_TOPIC, Player, read_messages
from monophysics_ros.demo.rig import NodeRig
from monophysics_ros.msg import ObjectPhysics

NOT_SENT = "The sample ends in mid-bounce. /object_pick gets a command only for an object at rest."


def command(found: Squeeze) -> Table:
    """What a gripper is told, and what to expect of that."""
    assert found.gripper is not None
    table = Table("", "", title=f"Command for {found.gripper.name}", show_header=False)
    if (order := found.command) is None:
        table.add_row("None", found.gripper.message)
        return table
    forces = (quantity(x, "N") for x in (order.force, *order.force_interval))
    table.add_row("Close towards" if order.mode == "force" else "Move to", millimetres(order.width))
    table.add_row("Driver's position", f"{order.position:.4g}")
    table.add_row("Force limit", quantity(order.effort, "N"))
    table.add_row("Holds", f"with a probability of {min(order.hold_probability, 0.99):.0%}")
    table.add_row("Force to expect", "{} ({} to {})".format(*forces))
    table.add_row("Squash", f"{order.squash:.0%} of {millimetres(found.width)}")
    return table


def comparison(physics: ObjectPhysics) -> Table:
    """An estimate of the sample beside its true values, which only this table ever reads."""
    truth, material = json.loads((SAMPLE / "truth.json").read_text()), physics.material
    title = (
        f"Drop {physics.drop_id}, {physics.stage} fit: {physics.status}, {physics.seconds:.0f} s"
    )
    table = Table("", "Estimate", "90% interval", "True", title=title)
    law = NEO_HOOKEAN if truth["yield_stress"] is None else PLASTICINE
    table.add_row("Law", material.model, "", law)
    for name, (label, unit) in QUANTITIES.items():
        value, interval = getattr(material, name), getattr(material, f"{name}_interval")
        if math.isfinite(value):
            ends = (interval.low, interval.high)
            span = " to ".join(quantity(end, unit) if math.isfinite(end) else "any" for end in ends)
            shown = quantity(value, unit) if interval.constrained else "not constrained"
            true = "none" if truth[name] is None else quantity(truth[name], unit)
            table.add_row(label, shown, span, true)
    table.add_row("Volume", quantity(physics.volume, "m^3"), "", quantity(truth["volume"], "m^3"))
    return table


def run(rig: NodeRig, preset: str, gripper: str, out: Path, console: Console) -> ObjectPhysics:
    """Play the sample, print each answer as it comes, and return the final one."""
    rig.start(
        {
            "capture.image_topic": SAMPLE_IMAGE_TOPIC,
            "capture.ground_frame": "table",
            "fit.density": 1000.0,
            "fit.preset": preset,
            "grasp.gripper": gripper,
            "node.output_dir": out,
            "node.disk_limit": 0.5,
        },
        ["--log-level", "monophysics:=error"],
    )
    player = Player(rig.node, read_messages())
    console.print("Started the node. Its first run compiles kernels, which are then cached.")
    with console.status("Starting") as spinner:

        def show_until(count: int) -> None:
            def arrived() -> bool:
                spinner.update(Text(rig.status.message.partition(". ")[0].rpartition(", ")[2]))
                return len(rig.results) >= count

            rig.wait(arrived, math.inf)

        rig.wait(lambda: player.heard and rig.status.message)
        player.play(pause=rig.spin)
        console.print(f"Played the sample drop on {SAMPLE_IMAGE_TOPIC}/compressed.")
        for count in itertools.count(1):
            show_until(count)
            physics = rig.results[count - 1]
            if not (physics.final or physics.folder):
                modulus = quantity(physics.material.youngs_modulus, "Pa")
                console.print(f"An early answer, from the first impact: about {modulus}.")
                continue
            if physics.status in ("ok", "too_stiff") and physics.folder:
                console.print(command(pick(load_estimate(physics.folder), GraspSettings(gripper))))
                console.print(NOT_SENT)
            if physics.status != ObjectPhysics.STATUS_FAILED:
                console.print(comparison(physics))
            console.print(physics.message, *physics.warnings, sep="\n", markup=False)
            if physics.final:
                break
        rig.wait(lambda: any(grasp.final for grasp in rig.grasps))  # the report is written by then
    return physics


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument(
        "--preset",
        choices=("quick", "standard"),
        default="quick",
        help="standard goes on to the refined estimate, which takes a minute (default: quick)",
    )
    parser.add_argument("--gripper", default="onrobot_rg2", help="a profile (default: %(default)s)")
    parser.add_argument("--out", type=Path, required=True, help="where the drop's files go")
    given, console = parser.parse_args(), Console(highlight=False, soft_wrap=True)
    try:
        with NodeRig() as rig:
            physics = run(rig, given.preset, given.gripper, given.out, console)
    except RuntimeError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    if physics.folder:
        console.print(f"Report: {physics.folder}/report.html", markup=False)
    return 0 if physics.status == ObjectPhysics.STATUS_OK else 1


if __name__ == "__main__":
    sys.exit(main())
