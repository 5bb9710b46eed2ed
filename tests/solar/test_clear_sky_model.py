import numpy as np
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.solar.clear_sky_model import bird, erbs_diffuse_fraction


@given(st.floats(0, 88), st.floats(0, 0.5), st.floats(0.05, 6), st.floats(550, 1050), st.floats(0, 0.9))
def test_bird_agrees_with_pvlib(zenith, beta, water_cm, pressure_hpa, albedo):
    zenith = np.array([zenith])
    airmass, depths = pvlib.atmosphere.get_relative_airmass(zenith), (beta * 0.38**-1.3, beta * 0.5**-1.3)
    expected = pvlib.clearsky.bird(zenith, airmass, *depths, water_cm, 0.34, pressure_hpa * 100, 1367, albedo=albedo)
    found = bird(zenith, airmass, 1367, beta=beta, water_cm=water_cm, pressure_hpa=pressure_hpa, albedo=albedo)
    for name, values in found._asdict().items():
        assert values == pytest.approx(expected[name], rel=1e-6)


def test_erbs_agrees_with_pvlib():
    expected = pvlib.irradiance.erbs(np.linspace(5, 1100, 200), np.full(200, 30.0), np.full(200, 100))
    assert erbs_diffuse_fraction(expected["kt"]) * np.linspace(5, 1100, 200) == pytest.approx(expected["dhi"])
