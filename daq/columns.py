"""The names of the stored columns that do not come from the stand file."""

TAGS = (
    "solar_time",
    "solar_zenith",
    "solar_azimuth",
    "airmass",
    "airmass_absolute",
    "dni_extra",
    "beam_normal",
    "k_b",
    "k_t",
    "k_tm",
    "k_so",
    "precipitable_water",
    "beta",
    "linke_turbidity",
    "ground_albedo",
    "clear_sky",
)
"""A sample's tags. In arrays `clear_sky` is 1, 0 or NaN."""

STATISTICS = ("min", "max", "std", "count")
"""A record holds a channel's mean under the channel's name, and these under `<channel>_<statistic>`."""

RECORD_EXTRAS = ("samples", "sunshine", "beta_clear")
"""Beside the tags' means: the number of samples, the share of them with sunshine, and mean β under a clear sky."""

_KEPT_BY_POSTGRESQL = ("xmin", "xmax", "cmin", "cmax", "ctid", "tableoid")
RESERVED = frozenset(
    {*_KEPT_BY_POSTGRESQL, "id", "time", "time_ms", "site", "site_id", "flags", "duration_s", *TAGS, *RECORD_EXTRAS}
)


def raw_column(channel: str) -> str:
    return f"{channel}_raw"


def statistic_columns(channel: str) -> list[str]:
    return [f"{channel}_{statistic}" for statistic in STATISTICS]
