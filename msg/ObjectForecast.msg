# Where a drop's object will be, by an ensemble of equally likely motions. One goes with each ObjectPhysics
# that has numbers. For the newest drop it is sent again, corrected, while the camera sees the object roll,
# and when it rests. Take the latest.

std_msgs/Header header  # As in ObjectPhysics: the first fitted frame's time, s; the ground frame
uint32 drop_id          # ObjectPhysics.drop_id
string stage            # One of ObjectPhysics.STAGE_*
bool final              # No unit. False when a better estimate of this drop will follow
bool corrected          # No unit. True: it rests on a later sighting than the drop's own frames

float64[] times                # s, on the images' clock, from the last frame that it rests on
geometry_msgs/Point[] centres  # The mean centre of mass at each, m
float64[] radii                # About each, which holds 90% of the ensemble, m

geometry_msgs/Point rest_position  # The mean centre of mass at rest, m
float64 rest_radius                # About that, which holds 90% of the ensemble, m
float64 rest_time                  # The median time from which it lies still, s, on the images' clock
Interval rest_time_interval        # s
