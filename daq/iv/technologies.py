"""Round figures typical of each cell technology, for what neither the user nor the sweeps have told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Technology:
    alpha_per_k: float
    beta_per_k: float
    b1: float
    """The fall of Voc, as a fraction, when irradiance falls by a factor of e."""
    band_edge_nm: float
    spectral_spread_pct: float
    """How far an unknown clear-sky spectrum may move the current."""
    crystalline: bool = False


TECHNOLOGIES = {
    "mono-si": Technology(0.0005, -0.0032, 0.045, 1110, 2.5, crystalline=True),
    "multi-si": Technology(0.0005, -0.0033, 0.047, 1110, 2.5, crystalline=True),
    "a-si": Technology(0.0008, -0.0033, 0.06, 730, 8.0),
    "cdte": Technology(0.0004, -0.0028, 0.045, 860, 4.0),
    "cigs": Technology(0.0001, -0.003, 0.06, 1100, 2.5),
    "perovskite": Technology(0.0002, -0.002, 0.04, 800, 6.0),
}
