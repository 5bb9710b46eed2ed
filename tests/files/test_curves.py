import math

import numpy as np
import pytest

from daq.errors import InputError
from daq.files.curves import read_curves
from tests.support import iv

VOLTAGE, CURRENT = iv.points(count=20)


def write(tmp_path, heading, *columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*np.broadcast_arrays(*columns), strict=True))
    path = tmp_path / "curve.csv"
    path.write_text("\n".join([heading, *rows]), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("heading", "volts", "amperes"),
    [
        ("V,I", 1, 1),
        ("Voltage (mV),Current (mA)", 1e3, -1e3),
        ("voltage_V,current_mA", 1, 1e3),
        ("U [V],I [µA]", -1, -1e6),
        ("V_mV,I_µA", 1e3, 1e6),
        ("Volts,Amps", 1, -1),
        ("SMU-1 Voltage (V),WE(1).Current (A)", 1, -1),
        ("Ewe/V,<I>/mA", 1, -1e3),
        ("Voltage,Current\nV,mA", 1, 1e3),
    ],
)
def test_spellings_units_and_signs(tmp_path, heading, volts, amperes):
    [curve] = read_curves(write(tmp_path, heading, volts * VOLTAGE, amperes * CURRENT))
    np.testing.assert_allclose([curve.voltage_v, curve.current_a], [VOLTAGE, CURRENT])
    assert math.isnan(curve.poa_global)


@pytest.mark.parametrize(("heading", "value"), [("Tc", 45), ("Tmod_K", 318.15), ("Temperature (°F)", 113)])
def test_conditions_are_converted(tmp_path, heading, value):
    [curve] = read_curves(write(tmp_path, f"V,I,Irradiance (kW/m2),{heading}", VOLTAGE, CURRENT, 0.8, value))
    assert (curve.poa_global, curve.temp_module) == pytest.approx((800, 45))


@pytest.mark.parametrize(
    ("cells", "names"), [(["7", "3.0"] * 10, [7, 3]), (["07", *[""] * 9, "b", *[""] * 9], ["07", "b"])]
)
def test_curves_are_told_apart_by_name(tmp_path, cells, names):
    curves = read_curves(write(tmp_path, "curve,V,I", cells, VOLTAGE, CURRENT))
    assert [(curve.name, len(curve.voltage_v)) for curve in curves] == [(name, 10) for name in names]


def test_an_exported_sweep_keeps_its_forward_pass(tmp_path):
    both = (np.r_[VOLTAGE, VOLTAGE], np.r_[CURRENT, 1.1 * CURRENT], np.repeat([0, 1], 20))
    [curve] = read_curves(write(tmp_path, "sweep,voltage,current,reverse", 12, *both))
    np.testing.assert_allclose(curve.current_a, CURRENT)


def test_unknown_headings_must_be_named(tmp_path):
    path = write(tmp_path, "x,gamma,ch2_mA", VOLTAGE, CURRENT, 1e3 * CURRENT)
    with pytest.raises(InputError, match=r"no voltage column among x, gamma.*--voltage"):
        read_curves(path)
    for name in ("gamma", "ch2_mA"):
        np.testing.assert_allclose(read_curves(path, voltage="x", current=name)[0].current_a, CURRENT)


@pytest.mark.parametrize(
    ("heading", "factor"),
    [("I (mA/cm2)", 1e3), ("J [mA cm-2]", -1e3), ("J_mA_cm2", 1e3), ("Current density (A/m²)", 1e4), ("j/A/cm^2", 1)],
)
def test_a_current_density_is_read_as_the_current_of_one_cm2(tmp_path, heading, factor):
    [curve] = read_curves(write(tmp_path, f"V,{heading}", VOLTAGE, factor * CURRENT))
    np.testing.assert_allclose(curve.current_a, CURRENT)
    assert curve.per_cm2


def test_a_density_needs_its_unit_and_yields_to_a_current(tmp_path):
    with pytest.raises(InputError, match="J needs its unit"):
        read_curves(write(tmp_path, "V,J", VOLTAGE, CURRENT))
    assert not read_curves(write(tmp_path, "V,J (mA/cm2),I (A)", VOLTAGE, 4 * CURRENT, CURRENT))[0].per_cm2


@pytest.mark.parametrize(
    "second", [(VOLTAGE, 0.95 * CURRENT), (0.9 * VOLTAGE, 0.5 * CURRENT), (VOLTAGE[::-1], 1.02 * CURRENT[::-1])]
)
def test_unnamed_sweeps_that_differ_are_not_blended(tmp_path, second):
    one, two = read_curves(write(tmp_path, "V,I", np.r_[VOLTAGE, second[0]], np.r_[CURRENT, second[1]]))
    np.testing.assert_allclose([one.current_a, two.current_a], [CURRENT, second[1]])


def test_points_in_any_order_and_repeats_that_agree_are_one_curve(tmp_path):
    orders = [np.r_[:20, :20], np.r_[19, :20], np.r_[10:20, :10], np.r_[:20, 19:-1:-1]]
    for order in [*orders, *(np.random.default_rng(seed).permutation(20) for seed in range(20))]:
        [curve] = read_curves(write(tmp_path, "V,I", VOLTAGE[order], CURRENT[order]))
        assert len(curve.voltage_v) == len(order)


def test_a_turning_point_read_once_ends_one_pass_and_starts_the_next(tmp_path):
    there_and_back = np.r_[VOLTAGE, VOLTAGE[-2::-1]], np.r_[CURRENT, 1.02 * CURRENT[-2::-1]]
    forward, reverse = read_curves(write(tmp_path, "V,I", *there_and_back))
    np.testing.assert_allclose([forward.voltage_v, reverse.voltage_v[::-1]], [VOLTAGE, VOLTAGE])
