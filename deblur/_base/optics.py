"""What is known of the instrument that took a picture."""

from dataclasses import dataclass, fields, replace

MICROMETRE, ARCSECOND = "µm", "″"


@dataclass(frozen=True)
class Optics:
    """Each attribute is None if nobody has stated it.

    Attributes
    ----------
    pixel, step
        The width of a pixel, and the distance between the planes of a Z-stack, in `unit`.
    aperture, index
        The objective's numerical aperture, and the refractive index of its immersion medium.
    wavelength, excitation
        The wavelengths of the emitted and of the exciting light, in nanometres.
    pinhole
        The diameter of a confocal pinhole, in Airy units.
    """

    pixel: float | None = None
    step: float | None = None
    unit: str = MICROMETRE
    aperture: float | None = None
    index: float | None = None
    wavelength: float | None = None
    excitation: float | None = None
    pinhole: float | None = None

    def completed_by(self, other: "Optics") -> "Optics":
        """Return these optics with what they lack taken from `other`, if that has their unit."""
        lacking = [each.name for each in fields(self) if getattr(self, each.name) is None]
        return replace(self, **{name: getattr(other, name) for name in lacking if other.unit == self.unit})
