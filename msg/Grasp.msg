# The object between two parallel plates, and what to tell a gripper. All is in the ground frame.

string VERDICT_NONE=""                        # No force can be given: no other field is set
string VERDICT_HOLDS="holds"
string VERDICT_MARGINAL="marginal"            # The command may dent it
string VERDICT_DAMAGES="damages"              # It probably does
string VERDICT_BEYOND_TRAVEL="beyond_travel"  # It is not yet held at the end of the travel

string DAMAGE_NONE=""  # The drop showed neither
string DAMAGE_DENTS="dents"
string DAMAGE_BUCKLES="buckles"

string verdict     # One of VERDICT_*
string message     # Text: the command in words, or why there is none
string[] warnings  # Text: what to bear in mind about these numbers

float64 opening     # The gap, m: close towards it until max_effort is reached
float64 max_effort  # N on one plate. Few grippers press so gently: see ObjectPick

geometry_msgs/Pose pose  # Midway between the plates, m. They close along its z; x is along pad_width
float64 width            # The gap at first touch, m
float64 pad_width        # m; 0 for plates wider than the object
float64 pad_height       # m; likewise
float64 friction         # Coulomb coefficient of the plates, no unit
float64 acceleration     # Of the gripper, on top of gravity, m/s^2
float64 hold             # How long the squeeze has lasted, s

float64 holding_force     # The least force whose friction carries the object, N
float64 holding_opening   # The gap at that force, m; NaN if the travel ends before it
string damage             # One of DAMAGE_*: what too much force does
float64 damage_force      # From which it does so, N; +inf if it does not within the travel
Interval damage_interval  # N

float64[] travel      # By how much the gap has closed since first touch, m, from 0
float64[] force       # On one plate at each travel, N. Of a too stiff object, it is force_low
float64[] force_low   # The lower end of its 90% interval, N
float64[] force_high  # The upper end, N; +inf for a too stiff object
