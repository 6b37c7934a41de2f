"""The table in the node: found from a moving camera's drop, published in TF, and remembered."""

from dataclasses import replace

import numpy as np
import pytest
from made_estimate import made_estimate
from rclpy.qos import DurabilityPolicy, QoSProfile
from running_node import final, running
from tf2_msgs.msg import TFMessage

from monophysics.capture.camera.rig import level_pose
from monophysics.capture.camera.transforms import TransformHistory
from monophysics.capture.stream import DropStream
from monophysics.evaluation.protocols import Recipe
from monophysics.evaluation.synth import make_scene
from monophysics.fit.warm_up import warm_up_clip
from monophysics.records.rig import RigEstimate, RigPrior, lift
from monophysics.settings.capture import CaptureSettings
from monophysics_ros.demo.player import Player, read_messages
from monophysics_ros.frames import frame_links, table_transform
from monophysics_ros.table import TableMemory

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def test_a_moving_cameras_drop_with_no_table_frame_goes_through_the_node(tmp_path):
    recipe = Recipe(3, "table", "elastic", "blob", 6.0, ("no_table", "moving_wrist"))
    truth = make_scene(recipe, tmp_path / "scene")
    with running(tmp_path, fit={"density": truth["density"], "material": "neo_hookean"}) as rig:
        heard = []
        rig.node.create_subscription(TFMessage, "/tf_static", heard.append, LATCHED)
        player = Player(rig.node, read_messages(tmp_path / "scene" / "bag"))
        rig.wait(lambda: player.heard and rig.value("state"))
        player.play(pause=rig.spin)
        physics = final(rig, 1)
        (table,) = rig.wait(lambda: heard)[0].transforms
    interval = physics.material.youngs_modulus_interval
    assert (physics.status, physics.header.frame_id) == ("ok", "base_link")
    assert interval.low < truth["youngs_modulus"] < interval.high
    assert (table.header.frame_id, table.child_frame_id) == ("base_link", "monophysics_table")
    assert table.transform.translation.z == pytest.approx(truth["rig"]["table_height"], abs=0.01)


def test_with_a_stated_height_the_results_frame_hangs_from_the_cameras():
    capture = CaptureSettings(camera_height=0.4, camera_pitch=20.0, camera_frame="optical")
    links = frame_links(found_at(0.0), DropStream(capture), capture)
    assert [(x.header.frame_id, x.child_frame_id) for x in links] == [
        ("optical", "table"),
        ("table", "monophysics_table"),
    ]
    tree = TransformHistory()
    tree.add(TFMessage(transforms=links), static=True)
    assert tree.poses("table", "optical", np.zeros(1))[0] == pytest.approx(level_pose(0.4, 20))


def found_at(height, frame_id="table"):
    estimate = made_estimate()
    rig = RigEstimate(np.array([0.1, 0.2, height]), np.array([0, 0, 1.0]), 0.002, lift(0.5))
    return replace(
        estimate, frame_id=frame_id, twin=replace(estimate.twin, ground_height=height, rig=rig)
    )


def test_the_table_is_remembered_only_while_the_camera_stays_put():
    clip, memory = replace(warm_up_clip(), rig=RigPrior(height=np.inf)), TableMemory()
    assert memory.recall(clip) is clip
    assert not memory.learn(1, clip, found_at(-0.2))
    recalled = memory.recall(clip)
    assert (recalled.ground_height, recalled.rig.height) == (-0.2, 0.004)
    assert recalled.camera.position[2] == pytest.approx(clip.camera.position[2] + 0.2)
    moved = replace(clip, camera=clip.camera.moved(lift(0.02)))
    assert memory.recall(moved) is moved


def test_a_table_that_contradicts_an_earlier_drops_is_named_and_not_learnt():
    clip, memory = warm_up_clip(), TableMemory()
    heights = [(1, 0.03), (1, 0.0), (2, -0.058), (3, -0.058), (4, 0.005)]
    doubts = [memory.learn(drop_id, clip, found_at(height)) for drop_id, height in heights]
    assert [bool(doubt) for doubt in doubts] == [False, False, True, True, False]
    assert "-0.058 m, and drop 1 at 0.000 m" in doubts[3]
    memory.forget()
    assert not memory.learn(5, clip, found_at(-0.058))


def test_with_no_tf_the_table_hangs_from_the_camera():
    message = table_transform(found_at(0.0, "seen"), "seen", "optical")
    assert (message.header.frame_id, message.child_frame_id) == ("optical", "seen")
    assert message.transform.translation.z == pytest.approx(-0.5)
    assert table_transform(replace(found_at(0.0), status="poor_fit"), "seen", "optical") is None
