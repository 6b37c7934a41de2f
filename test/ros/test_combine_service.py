"""The node joins drops of one object on request."""

from running_node import drop, final, running

from monophysics import load_estimate
from monophysics_ros.demo.player import Player, read_messages
from monophysics_ros.srv import Combine, Squeeze


def test_two_drops_are_combined_into_a_third_with_a_narrower_interval(tmp_path):
    messages = read_messages()
    with running(tmp_path, fit={"density": 1000.0, "horizon": 0.0}) as rig:
        player = Player(rig.node, messages)
        first = final(rig, drop(rig, player))
        assert "two or more" in rig.call(Combine, "combine").message
        for item in messages:  # with the same stamps it would be the same drop
            if hasattr(item.message, "header"):
                item.message.header.stamp.sec += 10
        second = final(rig, drop(rig, player))
        response = rig.call(Combine, "combine")
        assert (response.success, response.drop_id) == (True, 3), response.message
        both = final(rig, 3)
        assert "count twice" in rig.call(Combine, "combine", drop_ids=[1, 3]).message
        assert "not among" in rig.call(Combine, "combine", drop_ids=[1, 9]).message
        assert rig.call(Squeeze, "squeeze").drop_id == 3
    one, two = (x.material.youngs_modulus_interval for x in (first, both))
    assert two.high / two.low < 0.95 * one.high / one.low
    assert both.header.stamp == second.header.stamp
    assert len(load_estimate(both.folder).twin.samples.sources) == 2
