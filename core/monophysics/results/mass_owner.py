"""A mass that the user gives is one object's, and does not carry over to the next."""

from dataclasses import replace

from monophysics.records.clip import Clip
from monophysics.records.estimate import Estimate, Twin
from monophysics.settings import Settings


class MassOwner:
    """The object on which one given mass was first used."""

    def __init__(self) -> None:
        self._first: Twin | None = None

    def meet(self, estimate: Estimate) -> None:
        """Take note of a drop that the mass was given for."""
        twin = estimate.twin
        if twin and not (self._first or twin.density_assumed or estimate.status == "poor_fit"):
            self._first = twin

    def difference(self, estimate: Estimate) -> str:
        """In what an estimate's object differs from the owner, in words; empty if in nothing."""
        if self._first is None:
            return ""
        from monophysics.samples import identity  # SciPy is slow to import

        if estimate.twin is None:  # as with another object's mass, which no material would give it
            return "its density"
        both = self._first, estimate.twin
        return identity.size_difference(*both) or identity.visible_difference(*both)

    def without_mass(
        self, clip: Clip, settings: Settings, estimate: Estimate
    ) -> tuple[Clip, Settings] | None:
        """What to fit anew, if the clip's `estimate` was made with another object's mass."""
        # A wrist sensor has already confirmed the mass, or ruled it out.
        difference = self.difference(estimate) if settings.fit.mass and not clip.mass else ""
        if not difference:
            self.meet(estimate)
            return None
        note = (
            f"The given mass was first used on another object, from which this differs in "
            f"{difference}. So its mass is unknown. Give each object its own."
        )
        unweighed = replace(settings, fit=replace(settings.fit, mass=0.0))
        return replace(clip, warnings=(*clip.warnings, note)), unweighed
