"""How much of a uniform sky a shadow ring hides, summed patch by patch from its geometry."""

from dataclasses import dataclass

import numpy as np

_STRIPS, _SECTORS = 8, 360


@dataclass(frozen=True)
class Band:
    """A ring around the polar axis, slid along it each day to shade the sensor."""

    width_over_radius: float
    flat: bool
    """A flat band looks narrower as it slides away; a U-profile keeps its angular width."""

    def hidden_share(self, latitude: float, declination: float) -> float:
        """The share of a horizontal sensor's diffuse irradiance that the band takes. Angles in degrees."""
        centre, half = np.radians(declination), self.width_over_radius / 2
        if self.flat:
            low, high = np.arctan(np.tan(centre) - half), np.arctan(np.tan(centre) + half)
        else:
            low, high = centre - half, centre + half
        strip = (low + (high - low) * (np.arange(_STRIPS) + 0.5) / _STRIPS)[:, np.newaxis]
        hour_angle = 2 * np.pi * (np.arange(_SECTORS) + 0.5) / _SECTORS
        pole = np.radians(latitude)
        cos_zenith = np.sin(pole) * np.sin(strip) + np.cos(pole) * np.cos(strip) * np.cos(hour_angle)
        solid_angle = np.cos(strip) * (high - low) / _STRIPS * 2 * np.pi / _SECTORS
        return float(np.sum(np.maximum(cos_zenith, 0) * solid_angle) / np.pi)


CM121 = Band(width_over_radius=55 / 297, flat=False)
