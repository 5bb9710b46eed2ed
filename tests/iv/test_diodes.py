import numpy as np
import pytest

from daq.iv.diodes import fit_one_diode, fit_two_diodes
from daq.iv.parameters import CurveError
from daq.iv.translation import Curve
from tests.support import iv


def test_one_diode_recovers_the_exact_curves_parameters(reference_data):
    curves, published = iv.reference_curves(reference_data, "exact")
    assert len(curves) == 32
    for name, rows in curves.items():
        fit, true = fit_one_diode(Curve.from_points(rows.voltage, rows.current)), published.loc[name]
        for key in ("photocurrent", "saturation_current", "resistance_series", "resistance_shunt"):
            assert getattr(fit, key) == pytest.approx(true[key], rel=0.01, abs=0)
        assert fit.ideality(true.cells_in_series, 25) == pytest.approx(true.n, rel=0.01)


def test_one_diode_on_a_noisy_curve():
    fit = fit_one_diode(iv.curve(noise=0.001))
    assert (fit.resistance_series, fit.n_ns_vth) == pytest.approx((iv.SERIES_OHM, 0.97), rel=0.05)
    assert fit.rms_error_a == pytest.approx(0.005, rel=0.25)


def test_two_diodes_recover_their_parameters():
    junction, string_v = np.linspace(1.5, 21.6, 120), 36 * 0.0256926
    current = 5 - 3e-10 * np.expm1(junction / string_v) - 1e-5 * np.expm1(junction / 2 / string_v) - junction / 200
    fit = fit_two_diodes(Curve.from_points(junction - 0.3 * current, current), 36, 25)
    found = (fit.saturation_current_1, fit.saturation_current_2, fit.resistance_series, fit.resistance_shunt)
    assert found == pytest.approx((3e-10, 1e-5, 0.3, 200), rel=0.01, abs=0)


def test_a_stepped_curve_and_a_wrong_cell_count_are_refused():
    voltage, current = iv.points()
    with pytest.raises(CurveError, match="stepped"):
        fit_one_diode(Curve.from_points(voltage, np.where(voltage > 8, 0.7, 1) * current))
    with pytest.raises(CurveError, match="number of cells"):
        fit_two_diodes(iv.curve(), 1, 25)
