# The Franka Hand with its own fingertips, under franka_ros2.
format_version: 1
stroke: 0.08  # m
min_force: 30.0  # N on one finger
max_force: 70.0  # N on one finger
stops_at_width: false  # to Grasp, the width is only the object's size
pad: [0.0175, 0.0185]  # m: along the table, then along the finger
friction: 0.5
reach: 0.047  # m, from the open fingertips to the palm
open_position: 0.04  # m of one finger, as the joint states give it
closed_position: 0.0
tool_frame: fr3_hand_tcp
tool_offset: 0.0003  # m along its z, to the open pads' centres
closing_axis: y
