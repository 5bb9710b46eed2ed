import json

import pandas as pd
import pytest

from daq.errors import InputError
from tests.support import iv
from tests.support.commands import invoke


def run(*arguments):
    return invoke("iv", *arguments)


def write(tmp_path, **curves):
    tables = [pd.DataFrame({"curve": name, "voltage": v, "current": i}) for name, (v, i) in curves.items()]
    pd.concat(tables).sample(frac=1, random_state=0).to_csv(tmp_path / "curves.csv", index=False)
    return tmp_path / "curves.csv"


def test_the_sandia_file_is_translated_with_its_own_coefficients(reference_data):
    result = run(reference_data / "iv" / "sandia-curves.csv", "--json")
    found = pd.DataFrame(json.loads(result.stdout))
    near = found[found.poa_global.between(700, 1100) & found.temp_module.between(25, 50)]
    assert (len(found), len(near)) == (898, 93)
    assert near.pmp_stc.std() / near.pmp_stc.mean() <= 0.005
    assert "kappa_ohm_per_k" in result.stderr


def test_bad_curves_do_not_stop_the_good_one(tmp_path):
    voltage, current = iv.points()
    path = write(tmp_path, good=(voltage, -current), few=(voltage[:3], current[:3]), dark=(voltage, 0 * current))
    result = run(path, "--json")
    rows = {row["curve"]: row for row in json.loads(result.stdout)}
    assert result.exit_code == 0
    assert rows["good"]["pmp"] == pytest.approx(iv.truth()["p_mp"], rel=5e-4)
    assert rows["few"]["pmp"] is rows["dark"]["pmp"] is rows["good"]["pmp_stc"] is None
    assert "curve few: too few points" in result.stderr
    assert "curve dark: dark curve" in result.stderr
    assert "dark curve" in run(path).stdout


def test_a_file_with_no_usable_curve_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="too few points: 2"):
        run(write(tmp_path, only=([0, 1], [1, 0])))


def test_options_translate_to_any_target_and_fit_diodes(tmp_path):
    options = (write(tmp_path, a=iv.points()), "--irradiance", 1000, "--temperature", 25, "--cells", 36, "--fit")
    options += ("--to-irradiance", 800, "--to-temperature", 45, "--area", 0.5)
    [row] = json.loads(run(*options, "--json", "--beta", iv.true_coefficient_pct("v_oc")).stdout)
    assert row["pmp_target"] == pytest.approx(iv.truth(800, 45)["p_mp"], rel=0.003)
    assert row["efficiency"] == pytest.approx(iv.truth()["p_mp"] / 500, rel=0.001)
    assert row["one_diode"]["resistance_series"] == pytest.approx(iv.SERIES_OHM, rel=0.001)
    assert row["flags"] == []
    text = run(*options).stdout
    assert "assumed_coefficients" in text
    assert "Two diodes" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "iec3"], "choose from"),
        (["--method", "iec4"], "needs --cells"),
        (["--method", "iec4", "--cells", "36", "--technology", "cdte"], "silicon only"),
    ],
)
def test_impossible_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(write(tmp_path, a=iv.points()), *options)


def test_densities_are_reported_as_such_unless_the_area_is_given(tmp_path):
    voltage, current = iv.points()
    path = tmp_path / "cell.csv"
    pd.DataFrame({"curve": "a\x1b[2J", "V": voltage / 36, "J (mA/cm²)": -7 * current}).to_csv(path, index=False)
    result, pmp_mw_cm2 = run(path, "--irradiance", 1000), 7 * iv.truth()["p_mp"] / 36
    assert all(part in result.stdout for part in ("Jsc mA/cm²", f" {7 * current[0]:.4g} ", "Ω·cm²", "a\\x1b[2J"))
    assert "give --temperature" in result.stderr
    for area, cm2, flags in (((), 1, ["per_cm2"]), (("--area", 4e-4), 4, [])):
        [row] = json.loads(run(path, "--irradiance", 1000, "--json", *area).stdout)
        assert (row["pmp"], row["efficiency"]) == pytest.approx((cm2 * pmp_mw_cm2 / 1000, pmp_mw_cm2 / 100), rel=1e-3)
        assert row["flags"] == flags
