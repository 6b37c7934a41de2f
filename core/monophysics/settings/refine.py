"""Settings of the paper's refinement and of its optional parts."""

from dataclasses import dataclass

from monophysics.settings.declare import setting


@dataclass(frozen=True)
class RefineSettings:
    """The group `refine`."""

    shape: str = setting(
        "",
        "Gaussian PLY or mesh of the object, in any pose and size. Empty: shape from the video.",
        flag="--shape",
    )
    rough_shape: str = setting(
        "",
        "The same, but only a guess, as an image-to-3D model makes one. The fit corrects it.",
        flag="--rough-shape",
    )
    sam3d_checkout: str = setting(
        "", "Checkout of SAM 3D Objects with its checkpoints, for the first shape. Empty: not used."
    )
    sam3d_python: str = setting("", "The Python of SAM 3D Objects' own environment.")
    sam3d_timeout: float = setting(
        900.0, "Longest wait for SAM 3D Objects, s.", bounds=(1.0, 86400.0)
    )
    sea_raft_checkout: str = setting(
        "", "Checkout of SEA-RAFT, for the refinement's optical flow. Empty: DIS flow."
    )
    sea_raft_weights: str = setting("", "SEA-RAFT's weights, a .pth or .safetensors file.")
    sea_raft_config: str = setting(
        "config/eval/spring-M.json", "The configuration of those weights, within the checkout."
    )
    particles: int = setting(
        0,
        "Gaussians in the refinement; at least 100 are used. 0: as many as the first fit has.",
        bounds=(0, 200_000),
    )
    iterations: int = setting(
        0, "Gradient steps through the simulation. 0: the preset's.", bounds=(0, 100_000)
    )
    appearance_iterations: int = setting(
        0, "Steps of the appearance stage. 0: the preset's.", bounds=(0, 1_000_000)
    )
    alpha_loss: bool = setting(True, "Use the L1 loss between rendered opacity and mask.")
    silhouette_loss: bool = setting(True, "Use the Sinkhorn loss on the position map.")
    flow_loss: bool = setting(True, "Use the optical flow's likelihood.")
    distribution_loss: bool = setting(True, "Use the penalty on the spacing of neighbours.")
    geometry: bool = setting(
        True, "Refine the geometry: particle positions, their volumes and their relocation."
    )
    scale: bool = setting(True, "Refine the global scale, and with it the object's distance.")

    @property
    def gives_shape(self) -> bool:
        """Whether the first shape comes from a file or from SAM 3D Objects."""
        return bool(self.shape or self.rough_shape or self.sam3d_checkout)
