# The Schunk WSG 50-110, under wsg50_ros. Its manual's 5 to 80 N are of both fingers together.
# Its fingers are the user's own: measure the pad and the reach, and add tool_frame and tool_offset.
format_version: 1
stroke: 0.11  # m
min_force: 2.5  # N on one finger
max_force: 40.0  # N on one finger
stops_at_width: false  # a grasp goes past it, by the clamping travel
pad: [0.018, 0.03]  # m: along the table, then along the finger
friction: 0.5
reach: 0.058  # m, from the fingertips to the palm
open_position: 0.055  # m of one finger
closed_position: 0.0
closing_axis: x
