"""The real node answers from the first impact, before the whole drop has been fitted."""

import json

from running_node import drop, final, ready_worker, running
from std_srvs.srv import Trigger

from monophysics_ros.demo.player import SAMPLE, Player, read_messages
from monophysics_ros.srv import Pick

TRUTH = json.loads((SAMPLE / "truth.json").read_text())


def test_an_early_answer_holds_the_truth_and_is_followed_by_a_final_one(tmp_path):
    with running(tmp_path, fit={"density": 1000}, node={"early_answer": None}) as rig:
        player = Player(rig.node, read_messages())
        ready_worker(rig)
        drop_id = drop(rig, player)
        early, grasp = rig.wait(lambda: rig.results)[0], rig.wait(lambda: rig.grasps)[0]
        assert (early.drop_id, early.status, early.final) == (drop_id, "ok", False)
        assert "Early answer" in early.message and grasp.grasp.max_effort > 0
        interval = early.material.youngs_modulus_interval
        assert interval.low < TRUTH["youngs_modulus"] < interval.high
        assert early.last_seen.sec + early.last_seen.nanosec / 1e9 < TRUTH["last_frame_time"] - 0.1
        client = rig.node.create_client(Pick, "/monophysics/pick")
        rig.wait(client.service_is_ready)
        asked = client.call_async(Pick.Request(drop_id=drop_id, gripper="franka_hand"))
        rig.call(Trigger, "cancel")
        rig.wait(asked.done)
        assert not (asked.result().success or asked.result().pick.mode)
        assert final(rig, drop_id) is rig.results[1]
