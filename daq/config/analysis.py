"""Stand-file keys that govern how curves become results."""

from typing import Literal

from pydantic import Field

from drivers.contract import Settings

TranslationMethod = Literal["iec1", "iec2", "iec4", "blaesser", "anderson", "two-diode"]


class UncertaintyInputs(Settings):
    """`[analysis.uncertainty]`: expanded uncertainties (k = 2, about 95 %), as certificates state them."""

    irradiance_pct: float | None = Field(default=None, ge=0, le=100)
    """Left out: the plane sensor's `uncertainty_pct`, or else a typical figure."""
    temperature_k: float = Field(default=2.0, ge=0, le=100)
    spectrum_pct: float | None = Field(default=None, ge=0, le=100)
    """Left out: from the modelled mismatch."""
    translation_pct: float | None = Field(default=None, ge=0, le=100)
    """Left out: from the distance to STC and how well the coefficients are known."""
    tracer_pct: float = Field(default=0.5, ge=0, le=100)


class AnalysisSettings(Settings):
    """`[analysis]`."""

    translation: TranslationMethod = "iec2"
    spectral_correction: bool = False
    uncertainty: UncertaintyInputs = Field(default_factory=UncertaintyInputs)


class ModuleCoefficients(Settings):
    """What a module's table may say beyond the nameplate. Each key wins over the value fitted from sweeps."""

    gamma_pmp_pct: float | None = Field(default=None, ge=-1, le=0.2, description="%/K, such as -0.4")
    series_resistance_ohm: float | None = Field(default=None, ge=0)
    kappa_ohm_per_k: float | None = None
    irradiance_b1: float | None = Field(default=None, ge=0, le=0.5)
    irradiance_b2: float | None = Field(default=None, ge=-0.1, le=0.1)
    spectral_response: str | None = Field(default=None, min_length=1, description="a CSV file of wavelength and A/W")
