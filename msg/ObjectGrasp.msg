# What a planner needs of one drop. One goes with each ObjectPhysics, under the same drop_id and stage.
# It is sent again whenever the object is seen at rest in a new place: see ObjectState.

std_msgs/Header header  # As in ObjectPhysics: the first fitted frame's time, s; the ground frame
uint32 drop_id          # ObjectPhysics.drop_id
string stage            # One of ObjectPhysics.STAGE_*
bool final              # No unit. False when a better estimate of this drop will follow
string status           # One of ObjectPhysics.STATUS_*. When failed, only `message` follows
string message          # Text: the verdict, and which next drop would tell more

Grasp grasp  # Across the narrowest width, as the object lies at rest; SI units

shape_msgs/Mesh mesh      # The closed surface in the frame of `pose`, m, for CollisionObject.meshes
geometry_msgs/Pose pose   # At rest: the centre of mass, m, and a tight box's axes, longest first
bool settled              # No unit. False when `pose` ends a prediction that is still in motion
geometry_msgs/Pose table  # The table under the impact, m, with z against gravity

float64 slow_modulus     # Young's modulus after half a second, Pa
float64 loss_factor      # tan delta, no unit; NaN if it was not estimated
float64 buckling_stress  # Pa, at the impact's rate; +inf unless a foam
bool hollow              # No unit. True when its density and bounce suggest a closed shell

Interval slow_modulus_interval     # Pa
Interval loss_factor_interval      # No unit
Interval buckling_stress_interval  # Pa
