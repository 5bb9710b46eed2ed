import numpy as np
import pytest

from daq.solar.shadowband import flat_band_factor, lebaron_factor, ring_factor, ring_setting_mm


def hidden_share(latitude, declination, half_width_rad):
    """Adds up the cosine-weighted sky between two circles of declination, patch by patch."""
    phi, steps = np.radians(latitude), (np.arange(1000) + 0.5) / 1000
    delta = np.radians(declination) + half_width_rad * (2 * steps[::20, None] - 0.981)
    up = np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.cos(2 * np.pi * steps)
    return (np.maximum(up, 0) * np.cos(delta)).mean() * 4 * half_width_rad


@pytest.mark.parametrize("latitude", [-35, 0, 30, 50, 80])
@pytest.mark.parametrize("declination", [-23, 0, 12, 23])
def test_factors_restore_a_uniform_sky(latitude, declination):
    assert ring_factor(latitude, declination) == pytest.approx(
        1 / (1 - hidden_share(latitude, declination, 0.0925)), abs=0.002
    )
    half_width = 76 / 317.5 / 2 * np.cos(np.radians(declination)) ** 2
    expected = 1 / (1 - hidden_share(latitude, declination, half_width))
    assert flat_band_factor(latitude, declination, 76, 317.5) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(
    ("geometric", "ghi", "dhi", "zenith", "expected"),
    [(1.14, 900, 80, 30, 1.181), (1.05, 50, 50, 70, 1.047), (1.11, 500, 170, 55, 1.211), (1.1, 0, 0, 80, np.nan)],
)
def test_lebaron_picks_the_published_cell(geometric, ghi, dhi, zenith, expected):
    inputs = np.array([[geometric, ghi, dhi, zenith, 1 / np.cos(np.radians(zenith)) * 0.9, 1367]], dtype=float).T
    assert lebaron_factor(*inputs) == pytest.approx([expected], nan_ok=True)


def test_the_ring_slides_132_mm_at_24_degrees():
    assert ring_setting_mm(np.array([24.0, -24.0])) == pytest.approx([132, -132], abs=0.5)
