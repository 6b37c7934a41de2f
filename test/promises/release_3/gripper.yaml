# The OnRobot RG2, under OnRobot_ROS2_Driver. Fingertips take their thickness off the stroke.
format_version: 1
stroke: 0.11  # m
min_force: 3.0  # N on one finger
max_force: 40.0  # N on one finger
pad: [0.019, 0.03]  # m: along the table, then along the finger. Rough: measure yours
friction: 0.5
reach: 0.07  # m, from the fingertips to the palm. Rough, likewise
open_position: 0.11  # m between the fingers
closed_position: 0.0
