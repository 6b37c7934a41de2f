# The Franka Hand with its own fingertips, under franka_ros2.
format_version: 1
stroke: 0.08  # m
min_force: 30.0  # N on one finger
max_force: 70.0  # N on one finger
pad: [0.018, 0.018]  # m: along the table, then along the finger. Rough: measure yours
friction: 0.5
reach: 0.045  # m, from the fingertips to the palm. Rough, likewise
open_position: 0.04  # m of one finger, as GripperCommand takes it
closed_position: 0.0
