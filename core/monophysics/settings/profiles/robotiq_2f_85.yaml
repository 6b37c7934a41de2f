# The Robotiq 2F-85, under ros2_robotiq_gripper. That driver maps the angle linearly to the
# gripper's register, which is about linear in the gap.
format_version: 1
stroke: 0.085  # m
min_force: 20.0  # N on one finger
max_force: 235.0  # N on one finger
pad: [0.022, 0.037]  # m: along the table, then along the finger. Rough: measure yours
friction: 0.5
reach: 0.065  # m, from the fingertips to the palm. Rough, likewise
open_position: 0.0  # rad of the knuckle
closed_position: 0.7929
