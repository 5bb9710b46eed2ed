import math

import numpy as np
import pandas as pd
import pytest
from pvlib import spectrum as pvlib_spectrum

from daq.solar import spectrum
from daq.solar.spectrum import Spectrum

RESPONSE = pvlib_spectrum.get_example_spectral_response()
SILICON = Spectrum(RESPONSE.index.to_numpy(), RESPONSE.to_numpy())
AM15G = pvlib_spectrum.get_reference_spectra()["global"]


def series(light):
    grid = np.arange(300.0, 2801)
    return pd.Series(light.on(grid), index=grid)


def test_the_modelled_reference_is_close_to_the_standard_spectrum():
    standard = Spectrum(AM15G.index.to_numpy(), AM15G.to_numpy())
    assert spectrum.mismatch_from_response(standard, SILICON) == pytest.approx(1, abs=0.015)
    assert spectrum.aerosol_depth_500nm(0.0316) == pytest.approx(0.078, abs=0.001)


def test_mismatch_agrees_with_pvlib():
    light = spectrum.clear_sky_spectrum(
        solar_zenith=75, aoi=40, tilt=37, airmass=3.8, pressure_hpa=1000, beta=0.1, water_cm=4
    )
    expected = pvlib_spectrum.calc_spectral_mismatch_field(
        RESPONSE, series(light), series(spectrum.reference_spectrum())
    )
    assert abs(expected - 1) > 0.005
    assert spectrum.mismatch_from_response(light, SILICON) == pytest.approx(expected, abs=5e-4)


def test_photon_energy_and_useful_fraction_of_the_standard_spectrum():
    standard, band = Spectrum(AM15G.index.to_numpy(), AM15G.to_numpy()), AM15G.loc[300:1700]
    assert spectrum.average_photon_energy_ev(standard) == pytest.approx(
        pvlib_spectrum.average_photon_energy(band), 1e-3
    )
    share = np.trapezoid(band.loc[:1100], band.loc[:1100].index) / np.trapezoid(band, band.index)
    assert spectrum.useful_fraction(standard, 1100) == pytest.approx(share, abs=1e-3)


@pytest.mark.parametrize("technology", ["mono-si", "multi-si", "cigs"])
@pytest.mark.parametrize(("airmass", "beta", "water_cm"), [(1.2, -0.005, 1), (1.5, 0.05, 3)])
def test_mismatch_is_small_in_calibration_weather(technology, airmass, beta, water_cm):
    assert spectrum.mismatch_for_technology(technology, airmass, beta, water_cm) == pytest.approx(1, abs=0.02)


def test_amorphous_silicon_loses_in_red_light():
    assert spectrum.mismatch_for_technology("a-si", 4, 0.03, 1.4) < 0.93


@pytest.mark.parametrize("sky", [(9, 0.03, 1), (1.5, math.nan, 1), (1.5, 2, 1), (1.5, 0.03, math.nan)])
def test_mismatch_is_unknown_outside_the_model(sky):
    assert math.isnan(spectrum.mismatch_for_technology("cdte", *sky))
