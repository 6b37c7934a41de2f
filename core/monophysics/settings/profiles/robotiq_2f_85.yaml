# The Robotiq 2F-85, under the main branch of ros2_robotiq_gripper. That driver maps the angle
# linearly to the gripper's register, which is about linear in the gap.
format_version: 1
stroke: 0.085  # m
min_force: 20.0  # N on one finger
max_force: 235.0  # N on one finger
pad: [0.022, 0.038]  # m: along the table, then along the finger
friction: 0.5
reach: 0.059  # m, from the open fingertips to the palm
# m: a gap, and how far the linkage has then moved the fingertips forward
advance: [[0.085, 0], [0.07, 0.0054], [0.055, 0.0093], [0.04, 0.0118], [0.02, 0.0135], [0, 0.0135]]
open_position: 0.0  # rad of the knuckle
closed_position: 0.7929
tool_frame: robotiq_85_base_link
tool_offset: 0.1303  # m along its z, to the open pads' centres
closing_axis: x
