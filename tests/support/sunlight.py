"""Stands with no instruments, filled with light that pvlib works out."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pvlib

from daq.store.database import open_database
from daq.store.merge import merge_readings
from daq.tagging.readings import Readings
from tests.support.stands import make_stand

TUCSON = {"name": "tucson", "latitude": 32.22969, "longitude": -110.95534, "elevation_m": 786}
RACK = {"tilt": 37, "azimuth": 180}
POA = {"quantity": "poa_global", "plane": "rack"}


def sky_stand(folder, site=TUCSON, channels=None, **changes):
    """Has ghi, dhi, temp_air, relative_humidity and pressure, unless `channels` says otherwise."""
    return make_stand(folder, "archive", site=site, channels=channels or {}, **{"planes": {"rack": RACK}, **changes})


def clear_sky(start, hours, step="1min", site=TUCSON, days=1):
    """Bird's sky with β = 0.04, and Klucher's `poa` on the rack, for some hours of each day."""
    first = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(hours=hours), freq=step, inclusive="left", tz="UTC")
    times = first.append([first + pd.Timedelta(days=day) for day in range(1, days)])
    sun = pvlib.solarposition.get_solarposition(times, site["latitude"], site["longitude"], site["elevation_m"])
    zenith, pressure = sun["apparent_zenith"], pvlib.atmosphere.alt2pres(site["elevation_m"])
    top = pvlib.irradiance.get_extra_radiation(times, 1367)
    airmass = pvlib.atmosphere.get_relative_airmass(zenith)
    depths = 0.04 * 0.38**-1.3, 0.04 * 0.5**-1.3
    sky = pvlib.clearsky.bird(zenith, airmass, *depths, 1.4, 0.34, pressure, top)[["ghi", "dhi", "dni"]].fillna(0)
    sky = sky.assign(zenith=zenith, azimuth=sun["azimuth"], top=top, airmass=airmass * pressure / 101325)
    wave = np.sin(np.arange(len(first))[np.arange(len(times)) % len(first)] / len(first) * 2 * np.pi)
    weather = {"temp_air": 22 + wave, "relative_humidity": 33 - wave, "pressure": pressure / 100 + wave / 10}
    return sky.assign(poa=on_rack(sky, "klucher"), **weather)


def on_rack(sky, model):
    light = pvlib.irradiance.get_total_irradiance(
        37, 180, sky["zenith"], sky["azimuth"], sky["dni"], sky["ghi"], sky["dhi"], albedo=0.2, model=model
    )
    return light["poa_global"].fillna(0)


def store(database, readings):
    """Merges a frame's columns that are named like channels, as raw readings."""
    raw = {name: readings[name].to_numpy(float) for name in database.stand.channels if name in readings}
    with database.transaction(write=True) as connection:
        merge_readings(database, connection, Readings(readings.index.as_unit("ms").asi8, raw))


@contextmanager
def filled(stand, readings):
    with open_database(stand, write=True) as database:
        store(database, readings)
        yield database


def store_sweeps(database, sweeps):
    """`sweeps` is indexed by time, and has columns of that table."""
    rows = {"status": "accepted", "grade": "stc", "module": "mini"} | dict(sweeps.items())
    frame = pd.DataFrame(rows).assign(time_ms=sweeps.index.as_unit("ms").asi8)
    with database.transaction(write=True) as connection:
        database.insert(connection, "sweep", *frame.to_dict("records"))
