"""Settings of the gripper's command."""

from dataclasses import dataclass

from monophysics.settings.declare import setting

MAX_DENT, MAX_REBOUND = 0.001, 0.02  # m, where an object is put down


@dataclass(frozen=True)
class GraspSettings:
    """The group `grasp`."""

    gripper: str = setting(
        "",
        "The gripper to command: franka_hand, robotiq_2f_85, robotiq_hand_e, onrobot_rg2, "
        "schunk_wsg_50, or the path of your own profile. Empty: none.",
        flag="--gripper",
    )
    probability: float = setting(
        0.95,
        "With which the command is to hold the object. A higher one squeezes more.",
        bounds=(0.5, 0.99),
        flag="--probability",
    )
    acceleration: float = setting(
        0.0,
        "Of the gripper while it carries the object, on top of gravity, m/s^2.",
        bounds=(0.0, 1000.0),
        flag="--acceleration",
    )
