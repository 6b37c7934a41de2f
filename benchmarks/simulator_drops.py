"""Drop an export in its simulator, and save its nodes at each step: FORMAT FILE SPEED OUT.npy

The body starts on the floor at the impact's speed. This imports nothing of monophysics, so that
`simulators.py` can run it in the simulator's own environment.
"""

import sys
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

DURATION = 0.15  # s
STEP = 5e-4  # s, for the implicit integrators


def mujoco_drop(path: str, speed: float) -> Iterator[np.ndarray]:
    import mujoco

    model = mujoco.MjModel.from_xml_path(path)
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)
    data.qpos[2::3] = model.flex_radius[0] - data.flexvert_xpos[:, 2].min()
    data.qvel[2::3] = -speed
    for _ in np.arange(0, DURATION, model.opt.timestep):
        mujoco.mj_step(model, data)
        if any(warning.number for warning in data.warning):
            raise RuntimeError("MuJoCo's simulation diverged.")
        yield data.flexvert_xpos.copy()


def drake_drop(path: str, speed: float) -> Iterator[np.ndarray]:
    from pydrake import all as drake

    builder = drake.DiagramBuilder()
    plant, _ = drake.AddMultibodyPlantSceneGraph(builder, STEP)
    (model,) = drake.Parser(builder).AddModels(path)
    friction = float(ElementTree.parse(path).findtext(".//{*}mu_dynamic"))
    floor = drake.ProximityProperties()
    drake.AddContactMaterial(friction=drake.CoulombFriction(friction, friction), properties=floor)
    floor.AddProperty("hydroelastic", "resolution_hint", 1.0)
    below = drake.RigidTransform([0, 0, -0.5])
    plant.RegisterCollisionGeometry(plant.world_body(), below, drake.Box(4, 4, 1), "floor", floor)
    plant.Finalize()
    simulator = drake.Simulator(builder.Build())
    context = plant.GetMyMutableContextFromRoot(simulator.get_mutable_context())
    body = plant.deformable_model().GetBodyByName("object", model)
    nodes = body.GetPositions(context)
    nodes[2] -= nodes[2].min()
    body.SetPositionsAndVelocities(context, nodes, np.zeros_like(nodes) - [[0], [0], [speed]])
    for time in np.arange(0, DURATION, STEP):
        simulator.AdvanceTo(time)
        yield body.GetPositions(context).T.copy()


def usd_drop(path: str, speed: float) -> Iterator[np.ndarray]:
    import newton
    from pxr import Usd

    stage = Usd.Stage.Open(path)
    material = stage.GetPrimAtPath("/Object/Material")
    builder = newton.ModelBuilder()
    builder.default_particle_radius = 1e-4
    builder.add_usd(stage)
    builder.add_ground_plane()
    builder.color()
    model = builder.finalize(device="cpu")
    # What the file cannot carry.
    moduli = model.tet_materials.numpy()
    moduli[:, 2] = moduli[:, 0] * material.GetAttribute("monophysics:dampingTime").Get()
    model.tet_materials.assign(moduli)
    model.soft_contact_ke, model.soft_contact_kd = 1e4, 0.0
    model.soft_contact_mu = material.GetAttribute("physics:dynamicFriction").Get()
    solver = newton.solvers.SolverVBD(model, iterations=10)
    pipeline = newton.CollisionPipeline(model)
    state, after, control, contacts = (
        model.state(),
        model.state(),
        model.control(),
        pipeline.contacts(),
    )
    nodes = state.particle_q.numpy()
    nodes[:, 2] -= nodes[:, 2].min()
    state.particle_qd.assign(np.zeros_like(nodes) - np.float32([0, 0, speed]))
    for _ in np.arange(0, DURATION, STEP):
        yield state.particle_q.numpy().copy()
        state.clear_forces()
        pipeline.collide(state, contacts)
        solver.step(state, after, control, contacts, STEP)
        state, after = after, state


if __name__ == "__main__":
    kind, path, speed, out = sys.argv[1:]
    drop = {"mujoco": mujoco_drop, "drake": drake_drop, "usd": usd_drop}[kind]
    np.save(out, np.array(list(drop(path, float(speed))), np.float32))
