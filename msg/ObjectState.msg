# What the camera now shows of the newest drop's object. It is sent at every change.

string STATE_DROPPING="dropping"  # Something has come down, and has no estimate yet
string STATE_MOVING="moving"      # It is not seen at rest, and the scene changes
string STATE_AT_REST="at_rest"    # Only in this state does ObjectPick have a command
string STATE_UNSEEN="unseen"      # It is gone or hidden, the camera is silent, or no fit places it

std_msgs/Header header  # At rest, the time of the frame that showed it so, s; the ground frame
uint32 drop_id          # ObjectPhysics.drop_id; 0 while it is dropping, or if there is no object
string state            # One of STATE_*
string message          # Text: why there is no pose

geometry_msgs/Pose pose       # At rest: that of ObjectGrasp's mesh, m
string tool_frame             # Text: the link that the gripper's profile names; empty with no command
geometry_msgs/Pose tool_pose  # Where that link goes for ObjectPick's pose, m
