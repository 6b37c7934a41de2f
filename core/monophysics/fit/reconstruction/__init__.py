"""Structure from motion: the body's shape and its pose in every frame, as if it were rigid.

A tumbling object shows all of its sides. Each frame has a pose of its own here, so no bounce has to
be predicted, and the late frames that a simulation loses tell the shape too.
"""
