from datetime import date

import pandas as pd
import pytest
from pvlib.irradiance import aoi

from daq.analysis.sky.planning import grade_windows, ring_settings
from daq.errors import InputError
from tests.support.stands import make_stand
from tests.support.sunlight import clear_sky, sky_stand


def test_the_windows_are_those_of_pvlibs_sun(tmp_path):
    sky = clear_sky("2025-01-20T08:00:30", 24)
    incidence = aoi(37, 180, sky["zenith"], sky["azimuth"])
    monitoring = (sky["zenith"] <= 80) & (incidence <= 70)
    stc = monitoring & (sky["airmass"] <= 1.8)
    windows = grade_windows(make_stand(tmp_path), date(2025, 1, 20), date(2025, 1, 21)).set_index("grade")
    for grade, possible in {"monitoring": monitoring, "stc": stc, "calibration": stc & (incidence <= 35)}.items():
        assert abs(windows.loc[grade, "start"] - possible.idxmax()) < pd.Timedelta("2min")
        assert windows.loc[grade, "hours"] == pytest.approx(possible.sum() / 60, abs=0.04)


def test_a_northern_winter_has_no_stc_and_a_north_wall_has_two_windows(tmp_path):
    site = {"latitude": 51.1, "longitude": 17.0, "elevation_m": 120}
    stand = sky_stand(tmp_path, site, planes={"rack": {"tilt": 37, "azimuth": 180}, "wall": {"tilt": 90, "azimuth": 0}})
    windows = grade_windows(stand, date(2025, 1, 1), date(2025, 7, 1))
    # Air mass 1.8 is a zenith angle of 56.9° here, which noon reaches at a declination of -5.8°.
    assert windows.query("plane == 'rack' and grade == 'stc'")["date"].min() in ("2025-03-05", "2025-03-06")
    assert len(windows.query("plane == 'wall' and date == '2025-06-21'")) == 2


def test_the_ring_follows_the_declination(tmp_path):
    stand = make_stand(tmp_path)
    ring = ring_settings(stand, date(2025, 3, 1), date(2025, 7, 1)).set_index("date")
    assert ring.loc[["2025-03-20", "2025-06-21"], "setting_mm"].tolist() == pytest.approx([0, 297 * 0.4335], abs=1)
    with pytest.raises(InputError, match="1 to 1100 days"):
        ring_settings(stand, date(2025, 1, 1), date(2125, 1, 1))
