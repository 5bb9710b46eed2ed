"""Years of noisy sweeps of an ageing module, through the seasons."""

from functools import cache

import numpy as np
import pandas as pd
from pvlib import pvsystem

from daq.iv.parameters import batch_parameters
from tests.support import iv


def resistances(years, series_growth, shunt_loss):
    return {
        "series_ohm": iv.SERIES_OHM * (1 + series_growth * years),
        "shunt_ohm": iv.SHUNT_OHM / (1 + shunt_loss * years),
    }


def true_rate_pct(years, series_growth=0.0, shunt_loss=0.0):
    return 100 * (iv.truth(**resistances(years, series_growth, shunt_loss))["p_mp"] / iv.truth()["p_mp"] - 1) / years


@cache
def history(years=3.0, series_growth=0.0, shunt_loss=0.0, seed=0, count=900):
    """The `sweeps` and `curves` tables. The sensors err from sweep to sweep, by the week and by the season."""
    random = np.random.default_rng(seed)
    age = np.sort(random.uniform(0, years, count))
    summer = -np.cos(2 * np.pi * age)
    irradiance = random.uniform(450, 950 + 100 * summer)
    temperature = 14 + 12 * summer + 0.028 * irradiance + random.normal(0, 4, count)
    parameters = iv.diode(irradiance, temperature, **resistances(age, series_growth, shunt_loss))
    voltage = np.linspace(0, 1.01, 60)[:, None] * pvsystem.v_from_i(0.0, *parameters)
    current = pvsystem.i_from_v(voltage, *parameters) + random.normal(0, 0.004, voltage.shape)
    voltage += random.normal(0, 0.005, voltage.shape)
    weekly = random.normal(0, 0.004, int(53 * years) + 1)[(52 * age).astype(int)]
    sweeps = pd.DataFrame(batch_parameters(list(zip(voltage.T, current.T, strict=True)))).assign(
        id=np.arange(count),
        time=pd.Timestamp("2021-01-10", tz="UTC") + pd.to_timedelta(age * 365.25, "D"),
        module="pv",
        status="accepted",
        grade="monitoring",
        poa_global=irradiance * (1 + 0.01 * summer + weekly + random.normal(0, 0.003, count)),
        temp_module=temperature + random.normal(0, 0.7, count),
        aoi=random.uniform(0, 45, count),
        flags=lambda table: table["flags"].map(" ".join),
        pmp_stc=np.nan,
        uncertainty_budget=None,
    )
    points = {
        "sweep": np.repeat(sweeps["id"].to_numpy(), 60),
        "voltage": voltage.T.ravel(),
        "current": current.T.ravel(),
    }
    return sweeps, pd.DataFrame(points).assign(reverse=0)
