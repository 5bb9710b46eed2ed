import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.iv.parameters import CurveError, as_generator, batch_parameters, curve_parameters, hysteresis_pct
from tests.support import iv


def analysed(reference_data, name):
    curves, published = iv.reference_curves(reference_data, name)
    found = batch_parameters([(rows.voltage, rows.current) for rows in curves.values()])
    return pd.DataFrame(found, index=list(curves)), published


def from_file(reference_data, name):
    return curve_parameters(*pd.read_csv(reference_data / "iv" / name).to_numpy().T)


def test_every_sandia_curve_agrees_with_its_publisher(reference_data):
    found, published = analysed(reference_data, "sandia")
    assert len(found) == 898
    np.testing.assert_allclose(found.pmp, published.imp * published.vmp, rtol=0.005)
    np.testing.assert_allclose(found.voc, published.voc, rtol=0.005)
    np.testing.assert_allclose(found.isc, published.isc, rtol=0.01)
    assert found["flags"].map(bool).mean() < 0.01


def test_exact_curves_give_their_power(reference_data):
    found, published = analysed(reference_data, "exact")
    np.testing.assert_allclose(found[["isc", "voc", "pmp"]], published[["isc", "voc", "pmp"]], rtol=0.0005)
    assert not found["flags"].any()


@pytest.mark.parametrize("name", ["IV_step2.csv", "IV_step3.csv"])
def test_measured_steps_are_flagged(reference_data, name):
    found = from_file(reference_data, name)
    assert "stepped" in found.flags
    assert found.imp < found.isc


@pytest.mark.parametrize(
    ("name", "published"), [("IV_4K.csv", (9.409, 39.705, 290.337)), ("IV_daystar.csv", (0.267, 0.554, 0.112))]
)
def test_other_tracers_agree_with_their_publisher(reference_data, name, published):
    found = from_file(reference_data, name)
    assert (found.isc, found.voc, found.pmp) == pytest.approx(published, rel=0.002)
    assert found.flags == ()


@pytest.mark.parametrize(
    ("count", "span"), [(100, (0, 1.02)), (30, (0.08, 1)), (50, (0, 1.2)), (2500, (-0.2, 1.05))], ids=str
)
def test_noisy_curves_of_each_kind_of_tracer(count, span):
    found, true = curve_parameters(*iv.points(count=count, span=span, noise=0.001)), iv.truth()
    assert (found.isc, found.voc, found.pmp) == pytest.approx((true["i_sc"], true["v_oc"], true["p_mp"]), rel=0.003)
    assert found.flags == ()


def test_end_slopes_are_those_of_the_diode_equation():
    found = curve_parameters(*iv.points())
    assert found.r_shunt == pytest.approx(iv.SHUNT_OHM + iv.SERIES_OHM, rel=0.01)
    assert found.r_series == pytest.approx(iv.SERIES_OHM + 0.97 / (5 - found.voc / iv.SHUNT_OHM), rel=0.01)


def test_a_shunt_lost_in_the_noise_is_unknown():
    assert math.isnan(curve_parameters(*iv.points(shunt_ohm=1e6, noise=0.002)).r_shunt)


@pytest.mark.parametrize(("index", "factor"), [(0, 1.5), (10, 0.0), (10, 3.0), (78, 1.2), (78, 0.0)])
def test_a_lone_spike_changes_nothing(index, factor):
    voltage, current = iv.points()
    current[index] *= factor
    found, true = curve_parameters(voltage, current), iv.truth()
    assert (found.isc, found.voc, found.pmp) == pytest.approx((true["i_sc"], true["v_oc"], true["p_mp"]), rel=0.001)
    assert found.flags == ()


def test_what_half_a_curve_does_not_show_is_unknown():
    found = curve_parameters(*iv.points(span=(0, 0.6)))
    assert found.flags == ("incomplete",)
    assert found.isc == pytest.approx(iv.truth()["i_sc"], rel=1e-3)
    assert np.isnan([found.voc, found.pmp, found.imp, found.vmp, found.ff]).all()


def test_a_curve_that_stops_early_is_extrapolated_and_flagged():
    found = curve_parameters(*iv.points(span=(0, 0.97)))
    assert found.flags == ("incomplete",)
    assert found.voc == pytest.approx(iv.truth()["v_oc"], rel=1e-3)


def test_a_coarse_curve_is_flagged():
    assert curve_parameters(*iv.points(count=10)).flags == ("sparse",)


@pytest.mark.parametrize("noise_a", [0, 1e-3])
@pytest.mark.parametrize("offset_a", [0, 1e-3, -1e-3])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_dark_curve_is_refused(noise_a, offset_a, sign):
    voltage = np.linspace(0, 22, 50)
    current = sign * 1e-9 * np.expm1(voltage) + np.random.default_rng(0).normal(offset_a, noise_a, 50)
    with pytest.raises(CurveError, match="dark curve"):
        curve_parameters(*as_generator(voltage, current))


def test_a_bad_curve_does_not_stop_the_batch():
    voltage, current = iv.points()
    few, good, repeated = batch_parameters(
        [(voltage[:5], current[:5]), (voltage, current), ([0, 10, 20] * 4, [5, 4.9, 0] * 4)]
    )
    assert "too few points: 5" in str(few)
    assert good == curve_parameters(voltage, current)
    assert isinstance(repeated, CurveError)


@pytest.mark.parametrize("span", [(0, 1.1), (0.1, 1), (0, 0.5), (-2, 1)], ids=str)
@pytest.mark.parametrize(("v_sign", "i_sign"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_any_signs_are_put_right(span, v_sign, i_sign):
    voltage, current = iv.points(span=span)
    np.testing.assert_array_equal(as_generator(v_sign * voltage, i_sign * current), (voltage, current))


def test_hysteresis_is_the_gain_of_the_reverse_pass():
    voltage, current = iv.points()
    forward, reverse = curve_parameters(voltage, 0.99 * current), curve_parameters(voltage, 1.01 * current)
    assert hysteresis_pct(forward, reverse) == pytest.approx(2.0)


@given(st.floats(1e-2, 1e2), st.floats(1e-6, 1e2), st.integers(0, 1000))
def test_order_and_scale_do_not_matter(volts, amperes, seed):
    voltage, current = iv.points(noise=0.001, seed=seed)
    order = np.random.default_rng(seed).permutation(len(voltage))
    scaled = curve_parameters(volts * voltage[order], amperes * current[order])
    assert scaled.pmp == pytest.approx(volts * amperes * curve_parameters(voltage, current).pmp, rel=1e-5)


@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=6, max_size=30))
def test_any_numbers_give_a_result_or_a_curve_error(pairs):
    [found] = batch_parameters([np.array(pairs).T])
    assert isinstance(found, CurveError) or not found.pmp < 0
