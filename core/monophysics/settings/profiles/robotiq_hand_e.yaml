# The Robotiq Hand-E, under robotiq_hande_driver.
format_version: 1
stroke: 0.05  # m
min_force: 20.0  # N on one finger
max_force: 185.0  # N on one finger
pad: [0.02, 0.02]  # m: along the table, then along the finger. Rough: measure yours
friction: 0.5
reach: 0.045  # m, from the fingertips to the palm. Rough, likewise
open_position: 0.025  # m of one finger
closed_position: 0.0
