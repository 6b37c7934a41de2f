"""Close the loop in MuJoCo: name a dropped object, pick a fresh one by that name, and lift it.

    scripts/benchmark lifting --out DIR [--seeds FIRST LAST]

The drops are those of `scripts/benchmark accuracy`, and DIR may be the same. MuJoCo gets the true
shape, mass and slow modulus, so doughs and foams, whose laws it lacks, are left out. The pose that
the pick is given is exact. Two pads come down along our approach, close as commanded, and rise.
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import mujoco
import numpy as np
from accuracy import fitted_scenes
from releases import true_turn
from scipy.spatial.transform import Rotation

import monophysics
from monophysics.evaluation.protocols import Recipe, random_of, table_drop
from monophysics.grasping.planning import held_material
from monophysics.records.material import SLOW_TIME
from monophysics.records.pose import rigid_poses
from monophysics.results.export.mjcf import mjcf
from monophysics.results.export.soft_body import soft_body
from monophysics.results.resting_pose import laid_down
from monophysics.shape.sampling import fill

GRIPPER = {"stroke": 0.2, "min_force": 30, "max_force": 70, "pad": [0.05, 0.05], "friction": 0.8}
THICKNESS, LIFT = 0.01, 0.05  # m
DESCENDED, CLOSED, LIFTED, END = 0.15, 0.35, 0.65, 0.75  # s
FINGER_MASS, STIFFNESS = 0.2, 1e5  # kg, N/m


def fresh_item(recipe: Recipe, estimate, entry) -> tuple[monophysics.Twin, np.ndarray]:
    """The true object on its steadiest side, and the pose (4, 4) of the entry's frame on it."""
    drop = table_drop(recipe, random_of(recipe))[0]
    turned = drop.shape.vertices @ true_turn(drop, estimate.stamp).T
    seen = fill(turned, drop.shape.faces, drop.shape.size / 24)
    lying, own = laid_down(seen), entry.twin.solid
    ((_, (lay,)), (_, (back,))) = (
        rigid_poses(seen.vertices, lying.vertices[None]),
        rigid_poses(own.vertices, estimate.twin.solid.vertices[None]),
    )
    pose = np.eye(4)
    pose[:3] = np.column_stack([lay @ back, lying.centre - lay @ back @ own.centre])
    material = replace(held_material(drop.material, SLOW_TIME), friction=GRIPPER["friction"])
    return replace(estimate.twin, solid=lying, material=material), pose


def cell(item: monophysics.Twin, plan: monophysics.GripperPlan) -> mujoco.MjModel:
    """The item on a floor, and the open gripper at the start of its approach."""
    body = soft_body(item)
    spec = mujoco.MjSpec.from_string(
        mjcf(replace(body, nodes=body.nodes - (0, 0, body.nodes[:, 2].min())))
    )
    spec.option.impratio = 10  # or what is held by friction creeps
    start = plan.pose[:3, 3] - plan.approach * plan.approach_distance
    turn = np.roll(Rotation.from_matrix(plan.pose[:3, :3]).as_quat(), 1)
    hand = spec.worldbody.add_body(pos=start, quat=turn, gravcomp=1)
    hand.add_geom(size=[THICKNESS] * 3, mass=FINGER_MASS, contype=0, conaffinity=0)
    slides = [(hand, (0, 0, 1), 1e4)]
    for side in (-1, 1):
        pad = hand.add_body(pos=(0, side * (GRIPPER["stroke"] + THICKNESS) / 2, 0), gravcomp=1)
        sides = np.array([GRIPPER["pad"][0], THICKNESS, GRIPPER["pad"][1]])
        pad.add_geom(type=mujoco.mjtGeom.mjGEOM_BOX, size=sides / 2, mass=FINGER_MASS)
        slides.append((pad, (0, -side, 0), plan.command.effort))
    for number, (part, axis, most) in enumerate(slides):
        damping = np.sqrt(STIFFNESS * FINGER_MASS) / 4
        part.add_joint(
            name=f"slide_{number}", type=mujoco.mjtJoint.mjJNT_SLIDE, axis=axis, damping=damping
        )
        motor = spec.add_actuator(target=f"slide_{number}", trntype=mujoco.mjtTrn.mjTRN_JOINT)
        motor.set_to_position(kp=STIFFNESS)
        motor.forcerange = -most, most
    return spec.compile()


def lifted(item: monophysics.Twin, plan: monophysics.GripperPlan, gap: float) -> float:
    """How far the item's lowest point rises, m, with the pads told to close to a `gap`, m."""
    model = cell(item, plan)
    data, depth = mujoco.MjData(model), plan.approach_distance
    for step in range(int(END / model.opt.timestep)):
        time = step * model.opt.timestep
        data.ctrl[0] = np.interp(
            time, [0, DESCENDED, CLOSED, LIFTED], [0, depth, depth, depth - LIFT]
        )
        data.ctrl[1:] = np.interp(time, [DESCENDED, CLOSED], [0, (GRIPPER["stroke"] - gap) / 2])
        mujoco.mj_step(model, data)
    return float(data.flexvert_xpos[:, 2].min())


def main() -> None:
    """Print a row for each object, and how many were lifted."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 19), metavar=("FIRST", "LAST"))
    options, held = parser.parse_args(), []
    scenes = fitted_scenes(options.out, options.seeds, "quick", [])
    with tempfile.TemporaryDirectory() as folder:
        profile, library = Path(folder, "gripper.yaml"), monophysics.Library(folder)
        profile.write_text(json.dumps(GRIPPER | {"open_position": 1, "closed_position": 0}))
        for recipe, scene, result in scenes:
            if recipe.material not in ("rubber", "plush") or not any(result.glob("drop_*")):
                continue
            if (estimate := monophysics.load_estimate(result)).status != "ok":
                continue
            entry = library.add(scene.name, [estimate])
            item, pose = fresh_item(recipe, estimate, entry)
            if (plan := monophysics.pick(entry, pose, profile).gripper).command is None:
                print(f"{scene.name:12} {plan.verdict}")
                continue
            rise = lifted(item, plan, plan.command.width)
            held.append(rise > LIFT / 2)
            print(
                f"{scene.name:12} squash {plan.command.squash:.2f}, rose {1e3 * rise:.0f} mm",
                flush=True,
            )
    print(f"Lifted: {sum(held)} of {len(held)}")


if __name__ == "__main__":
    main()
