"""The baseline for tagging and importing: what a researcher would write with pvlib and pandas.

`python -m benchmarks.plain_script CSV DATABASE` imports a file.
"""

import sqlite3
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pvlib

from daq.solar.airmass import relative_airmass
from daq.solar.turbidity import Gases, turbidity  # pvlib has no Gueymard turbidity

LATITUDE, LONGITUDE, ELEVATION_M = 47.796, 124.485, 170


def tag(data: pd.DataFrame) -> pd.DataFrame:
    """Its clear-sky test is a cheap stand-in, and it has no quality checks: both favour the baseline."""
    sun = pvlib.solarposition.get_solarposition(data.index, LATITUDE, LONGITUDE, ELEVATION_M)
    out = data.assign(solar_zenith=sun.apparent_zenith, solar_azimuth=sun.azimuth)
    out["solar_time"] = (data.index.hour + data.index.minute / 60 + LONGITUDE / 15 + sun.equation_of_time / 60) % 24
    out["airmass"] = pvlib.atmosphere.get_relative_airmass(out.solar_zenith)
    out["airmass_absolute"] = pvlib.atmosphere.get_absolute_airmass(out.airmass, data.pressure * 100)
    out["dni_extra"] = pvlib.irradiance.get_extra_radiation(data.index, 1367)
    cos_zenith = np.cos(np.radians(out.solar_zenith)).where(out.solar_zenith <= 87)
    out["beam_normal"] = (data.ghi - data.dhi) / cos_zenith
    out["k_b"] = out.beam_normal / out.dni_extra
    out["k_t"] = data.ghi / out.dni_extra / cos_zenith
    out["k_tm"] = data.ghi * out.airmass_absolute / out.dni_extra
    out["k_so"] = (data.dhi / data.ghi).where(data.ghi > 5)
    out["precipitable_water"] = pvlib.atmosphere.gueymard94_pw(data.temp_air, data.relative_humidity)
    beam = out.beam_normal.where((out.beam_normal >= 120) & (out.solar_zenith <= 85))
    masses = (relative_airmass(out.solar_zenith.to_numpy(), model) for model in ("smarts2", "water"))
    haze = turbidity(beam, out.dni_extra, data.pressure, out.precipitable_water, *masses, Gases())
    out["beta"], out["linke_turbidity"] = haze.beta, haze.linke
    wiggle = (data.ghi - data.dhi).diff().diff().abs().rolling(10).max() / (data.ghi - data.dhi)
    out["clear_sky"] = (out.k_so <= 0.3) & (out.beta <= 0.2) & (wiggle < 0.01)
    return out


if __name__ == "__main__":
    table = pd.read_csv(sys.argv[1])
    table.index = pd.to_datetime(table.pop("time"), format="ISO8601")
    with closing(sqlite3.connect(sys.argv[2])) as connection:
        tag(table).to_sql("samples", connection)
