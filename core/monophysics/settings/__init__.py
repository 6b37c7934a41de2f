"""All settings, in the groups that name the ROS parameters (`fit.preset`, ...)."""

from dataclasses import dataclass, field

from monophysics.settings.capture import CaptureSettings
from monophysics.settings.fit import FitSettings
from monophysics.settings.grasp import GraspSettings
from monophysics.settings.node import NodeSettings
from monophysics.settings.refine import RefineSettings


@dataclass(frozen=True)
class Settings:
    """One value for every setting."""

    capture: CaptureSettings = field(default_factory=CaptureSettings)
    fit: FitSettings = field(default_factory=FitSettings)
    refine: RefineSettings = field(default_factory=RefineSettings)
    node: NodeSettings = field(default_factory=NodeSettings)
    grasp: GraspSettings = field(default_factory=GraspSettings)
