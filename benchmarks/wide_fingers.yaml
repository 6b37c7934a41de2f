# Fingers that are wider than any object, and cannot press gently.
format_version: 1
stroke: 0.3
min_force: 30.0
max_force: 70.0
pad: [0.3, 0.3]
friction: 0.5
open_position: 0.3
closed_position: 0.0
