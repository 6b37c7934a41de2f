"""Settings that only the ROS node uses. They are here so that one file serves the node and CLI."""

from dataclasses import dataclass

from monophysics.settings.declare import setting


@dataclass(frozen=True)
class NodeSettings:
    """The group `node`."""

    bag: str = setting("", "Replay this bag through the node instead of subscribing.")
    autostart: bool = setting(
        True, "Configure and activate at once. false: wait for a lifecycle manager."
    )
    early_answer: bool = setting(
        True, "Also publish an answer from the first impact, while the object still moves."
    )
    output_dir: str = setting(
        "", "Where each drop gets a folder. Empty: monophysics/NODE_NAME in ROS_HOME (~/.ros)."
    )
    library: str = setting(
        "", "The folder of named products. Empty: ~/.local/share/monophysics/library."
    )
    disk_limit: float = setting(
        5.0,
        "Size above which the node's oldest drop folders are deleted, GB.",
        bounds=(0.001, 1e6),
    )
    queue_length: int = setting(
        4, "Drops that may wait for a quick fit, and for a refinement.", bounds=(1, 100)
    )
    frame_buffer: int = setting(
        120,
        "Frames that may wait while the machine is busy: the subscription's depth.",
        bounds=(1, 10000),
    )
    hang_timeout: float = setting(
        300.0,
        "A worker that reports no progress for this long is restarted, s.",
        bounds=(1.0, 86400.0),
    )
    memory_limit: float = setting(
        8.0, "A worker that uses more memory than this is restarted, GB.", bounds=(0.01, 10000.0)
    )
    niceness: int = setting(
        5,
        "How far quick fits give way to other programs, as for nice(1). Refinements: thrice that.",
        bounds=(0, 19),
    )
