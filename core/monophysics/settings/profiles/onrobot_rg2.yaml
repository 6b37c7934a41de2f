# The OnRobot RG2 with its own fingertips, under OnRobot_ROS2_Driver, which always presses with 20 N.
format_version: 1
stroke: 0.1  # m
min_force: 20.0  # N on one finger
max_force: 20.0  # N on one finger
pad: [0.02, 0.03]  # m: along the table, then along the finger
friction: 0.5
reach: 0.049  # m, from the open fingertips to the palm
# m: a gap, and how far the linkage has then moved the fingertips forward
advance: [[0.1, 0], [0.09, 0.0103], [0.075, 0.0198], [0.055, 0.0279], [0.03, 0.0337], [0, 0.0363]]
open_position: 0.1  # m between the fingers
closed_position: 0.0
tool_frame: gripper_tcp
tool_offset: -0.0356  # m along its z, to the open pads' centres
closing_axis: y
