# The Robotiq Hand-E, under robotiq_hande_driver, which always presses with the greatest force.
format_version: 1
stroke: 0.05  # m
min_force: 185.0  # N on one finger
max_force: 185.0  # N on one finger
pad: [0.021, 0.021]  # m: along the table, then along the finger
friction: 0.5
reach: 0.039  # m, from the fingertips to the palm
open_position: 0.025  # m of one finger
closed_position: 0.0
tool_frame: robotiq_hande_end
tool_offset: -0.0105  # m along its z, to the pads' centres
closing_axis: x
