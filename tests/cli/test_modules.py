import json

import pytest
from typer.testing import CliRunner

from daq.analysis.curves.modules import load_fitted
from daq.cli.app import build_app
from daq.config.loading import load_stand
from daq.errors import InputError
from daq.store.database import open_database
from daq.store.writes import Write, apply_writes
from daq.sweeping.results import sweep_results
from daq.times import parse_time, to_ms
from tests.support import iv
from tests.support.ageing import history, true_rate_pct


@pytest.fixture(scope="module")
def stand_path(tmp_path_factory):
    """A stand that has stored three years of a module whose series resistance grows."""
    path = tmp_path_factory.mktemp("aged") / "stand.toml"
    path.write_text(iv.stand_text(), encoding="utf-8")
    stand, (sweeps, curves), writes = load_stand(path), history(3.0, series_growth=0.15), []
    for sweep, (_, points) in zip(sweeps.to_dict("records"), curves.groupby("sweep"), strict=True):
        row = {name: sweep[name] for name in ("module", "status", "grade", "poa_global", "temp_module", "aoi")}
        row |= sweep_results(stand, "pv", points.voltage, points.current, row) | {"time_ms": to_ms(sweep["time"])}
        curve = [[voltage, current, 0] for voltage, current in zip(points.voltage, points.current, strict=True)]
        writes.append(Write("sweep", {"row": row, "curve": curve}))
    with open_database(stand, write=True, kind="simulated") as database, database.transaction(write=True) as connection:
        apply_writes(database, connection, writes)
    return path


def run(*arguments):
    return CliRunner().invoke(build_app("modules"), ["modules", *map(str, arguments)], catch_exceptions=False).stdout


def test_json_holds_the_whole_summary(stand_path):
    [found] = json.loads(run(stand_path, "--json"))
    assert found["shape"]["verdict"] == "series resistance up"
    assert found["degradation"]["rate_pct_per_year"] == pytest.approx(true_rate_pct(3.0, 0.15), abs=0.15)
    assert found["stc"]["pmp_w"] == pytest.approx(iv.truth(series_ohm=1.45 * iv.SERIES_OHM)["p_mp"], rel=0.02)


def test_text_gives_the_findings_and_lines_to_paste(stand_path):
    text = run(stand_path, "pv")
    for expected in ("pv: 900 accepted", "(k = 2)", "series resistance up", "%/year", "\nkappa_ohm_per_k = "):
        assert expected in text


def test_a_short_or_empty_span_says_what_is_lacking(stand_path):
    text = run(stand_path, "--to", "2021-01-20")
    for expected in ("no figure: two years", "no verdict", "Coefficients none yet"):
        assert expected in text
    assert "0 accepted sweeps" in run(stand_path, "--from", "2030-01-01")


def test_an_unknown_module_is_bad_input(stand_path):
    with pytest.raises(InputError, match='did you mean "pv"'):
        run(stand_path, "pv1")


def test_coefficients_for_a_moment_come_from_the_year_before_it(stand_path):
    with open_database(load_stand(stand_path)) as database:
        before, early, late = (load_fitted(database, "pv", parse_time(f"{year}-01-09")) for year in (2021, 2022, 2024))
    assert before.sweeps == 0
    assert late.series_resistance_ohm - early.series_resistance_ohm == pytest.approx(0.3 * iv.SERIES_OHM, abs=0.03)
