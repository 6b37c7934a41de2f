# How one gripper picks the newest drop's object up from above, where it is seen at rest. All is in
# the ground frame. Each message replaces the last: one with MODE_NONE withdraws the command.

string VERDICT_NONE=""                      # No force, or not seen at rest: see `message`
string VERDICT_HOLDS="holds"
string VERDICT_DENTS="dents"                # It holds, and probably leaves a dent
string VERDICT_UNCERTAIN="uncertain"        # Less sure to hold than was asked for
string VERDICT_TOO_WIDE="too_wide"          # From here on there is no command
string VERDICT_TOO_HEAVY="too_heavy"
string VERDICT_TOO_DELICATE="too_delicate"  # It is crushed before it is held, or a limit would be passed
string VERDICT_TOO_FLAT="too_flat"          # Fingers that clear the table miss it
string VERDICT_SLIPS="slips"

string MODE_NONE=""              # No command: no field after `mode` is set
string MODE_POSITION="position"  # Move to `width` and stay
string MODE_FORCE="force"        # Close towards `width` until `effort`

std_msgs/Header header  # As in ObjectPhysics: the first fitted frame's time, s; the ground frame
uint32 drop_id          # ObjectPhysics.drop_id
string stage            # One of ObjectPhysics.STAGE_*
bool final              # No unit. False when a better estimate of this drop will follow
string gripper          # Text: the profile's name
string verdict          # One of VERDICT_*
string message          # Text: the command, or why there is none
string[] warnings       # Text: the estimate's, and what else to bear in mind
bool seen_at_rest       # No unit. False: the object is not, so there is no command, unless it is by name

string mode       # One of MODE_*
float64 width     # The gap to command, m
float64 position  # The same in the driver's unit
float64 effort    # N on one finger. In position mode, the limit to set

float64 hold_probability  # No unit: that the fingers fit around the object and then carry it
float64 force             # To expect on one finger, N
Interval force_interval   # N
float64 squash            # To expect, as a share of the object's width; no unit
float64 dent_probability  # No unit: that a dent stays. NaN for a too stiff object

geometry_msgs/Pose pose         # Between the open pads' centres, m: z is `approach`; they close along y
geometry_msgs/Vector3 approach  # Unit direction in which the fully open fingers come, no unit
float64 approach_distance       # From where their tips are clear above the object, m
float64 object_width            # The gap at first touch, m
