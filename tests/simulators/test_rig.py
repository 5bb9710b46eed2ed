import os
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from daq.config.loading import parse_stand
from daq.errors import InputError
from daq.simulation.fault_file import fault_targets, load_faults
from daq.simulation.rig import make_world, open_rig
from drivers.registry import BUILT_IN
from simulators.catalog import SIMULATORS
from simulators.fault_schedule import PASSING_KINDS, random_faults
from simulators.faults import Fault, FaultBoard
from simulators.probes import Channel, Probe
from simulators.world.sun import DAY_S, YEAR_S
from tests.support.rig import NOON_S, REFERENCE, simulated

STAND = parse_stand(REFERENCE, Path("stand.toml").absolute())


def faults_from(text, tmp_path):
    (tmp_path / "faults.toml").write_text(text, encoding="utf-8-sig", newline="\r\n")
    return load_faults(tmp_path / "faults.toml", STAND)


def test_every_built_in_driver_has_a_simulator():
    assert SIMULATORS.keys() == BUILT_IN.keys()


def test_a_driver_with_no_simulator_is_refused(tmp_path):
    instruments = {**STAND.instruments, "smp": replace(STAND.instruments["smp"], driver="acme-9")}
    with (
        pytest.raises(InputError, match=r"instruments\.smp: there is no simulator .*acme-9"),
        open_rig(replace(STAND, instruments=instruments), folder=tmp_path),
    ):
        pass


def test_links_lead_to_this_machine_and_nothing_is_left_open(tmp_path):
    text = REFERENCE.replace('"8N1"', '"8E1"').replace("TCPIP0::127.0.0.1::5025::SOCKET", "GPIB0::24::INSTR")
    before = len(os.listdir("/dev/fd")), threading.active_count()  # noqa: PTH208
    with simulated(text + '[channels.unwired]\nquantity = "dni"', tmp_path) as lab:
        links = lab.stand.links
        assert (Path(links["field_bus"].port).is_char_device(), links["field_bus"].framing) == (True, "8N1")
        assert links["bench"].resource == f"TCPIP0::127.0.0.1::{lab.rig.tcp_ports['bench']}::SOCKET"
        lab.wire("gateway")
    assert len(os.listdir("/dev/fd")) <= before[0]  # noqa: PTH208
    assert threading.active_count() <= before[1]
    assert not list((tmp_path / "rig").iterdir())


def test_the_world_follows_a_measured_day_steadily_enough_for_the_gates(reference_data):
    path = reference_data / "sky" / "tucson-2018-10-18.csv"
    world, rows = make_world(STAND, NOON_S, sky=path), pd.read_csv(path).query("ghi > 0 and dni > 0")
    time_s = [pd.Timestamp(text).timestamp() for text in rows.time]
    for name in ("ghi", "dhi", "dni", "temp_air", "pressure"):
        assert world.series(name, time_s) == pytest.approx(rows[name].to_numpy(), abs=1e-6)
    smp11 = Probe(Channel("poa", "poa_global", world.modules["mini"].plane, response_s=2), world)
    windows = np.round([smp11.sense(NOON_S + second)[0] for second in range(-10_800, 10_800)]).reshape(-1, 12)
    assert np.mean(np.ptp(windows, axis=1) / windows.mean(axis=1) <= 0.005) > 0.99


def test_a_run_must_stay_inside_its_sky_file(tmp_path):
    sky = tmp_path / "sky.csv"
    sky.write_text("Time;GHI (kW/m2)\n2018-10-18 19:00;0,8\n2018-10-18 19:10;0,9\n", encoding="utf-16")
    with simulated(REFERENCE, tmp_path, sky=sky) as lab:
        assert lab.world.at("ghi", NOON_S + 300) == pytest.approx(850)
        with pytest.raises(InputError, match="covers 2018-10-18T19:00:00Z to 2018-10-18T19:10:00Z"):
            lab.advance(3600)
    for options in ({"start_s": NOON_S - DAY_S}, {"until_s": NOON_S + DAY_S}):
        with pytest.raises(InputError, match="inside the file"), simulated(REFERENCE, tmp_path, sky=sky, **options):
            pass


def test_a_wrong_sky_is_explained(tmp_path):
    with pytest.raises(InputError, match="choose clear, broken"):
        make_world(STAND, NOON_S, sky="sunny")
    (tmp_path / "sky.csv").write_text("time,dhi\n2018-10-18T19:00Z,1\n2018-10-18T19:01Z,1\n")
    with pytest.raises(InputError, match="needs a `ghi` column"):
        make_world(STAND, NOON_S, sky=tmp_path / "sky.csv")


def test_a_fault_file_reads_like_the_objects(tmp_path):
    text = """
    [[fault]]
    kind = "silent"
    target = "adc"
    at = "1h30m"
    duration = "10m"
    every = 7200
    [[fault]]
    kind = "late"
    target = "gateway"
    at = 2018-10-18T12:00:00-07:00
    count = 2
    """
    assert faults_from(text, tmp_path) == [
        Fault("silent", "adc", after_s=5400, duration_s=600, every_s=7200),
        Fault("late", "gateway", at_s=NOON_S, count=2),
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('kind = "silnet", target = "adc"', "did you mean 'silent'"),
        ('kind = "silent"', "give its `target`"),
        ('kind = "stuck", target = "adc"', "name of a channel"),
        ('kind = "stuck", target = "ghi", count = 1', "takes no `count`"),
        ('kind = "late", target = "adc", count = 0', "above zero"),
        ('kind = "late", target = "adc", count = true', "whole number"),
        ('kind = "late", target = "adc", at = "noon"', "`at` must be a time"),
        ('kind = "late", target = "adc", duration = -3', "not a duration"),
        ('kind = "late", target = "adc", duraton = 3', "unknown key `duraton`.*duration"),
        ('kind = "late", target = "adc", duration = 9, every = 3', "never end"),
        ('kind = "soiling", target = "ghi", size = nan', "from 0 to 1"),
        ('kind = "welded", target = "mini"', "no relay"),
        ('kind = "rotate", target = "adc"', "has none"),
        ("kind = ", "not valid TOML"),
    ],
)
def test_a_wrong_fault_is_explained(table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        faults_from(f"fault = [{{ {table} }}]", tmp_path)


def test_a_count_starts_afresh_at_each_repetition():
    board = FaultBoard([Fault("late", "adc", after_s=10, count=2, duration_s=5, every_s=20)], start_s=100)
    assert [at for at in range(100, 160) if board.strike("adc", ("late",), at)] == [110, 111, 130, 131, 150, 151]
    assert [at for at in range(100, 132) if board.active("adc", "late", at)] == [110, 111, 112, 113, 114, 130, 131]


def test_a_random_schedule_is_seeded_valid_and_tries_every_kind():
    targets = fault_targets(STAND)
    faults = random_faults(targets, 10 * DAY_S, seed=3)
    assert faults == random_faults(targets, 10 * DAY_S, seed=3) != random_faults(targets, 10 * DAY_S, seed=4)
    assert len(load_faults(faults, STAND)) == 40
    assert {fault.kind for fault in faults} == set(PASSING_KINDS)


def test_faults_age_and_soil_a_module():
    def diode(*faults):
        return make_world(STAND, NOON_S, faults=faults).diode("mini", NOON_S + YEAR_S)

    new = diode()
    assert diode(Fault("series-ageing", "mini", size=0.5)).series_ohm == pytest.approx(1.5 * new.series_ohm)
    assert diode(Fault("shunt-ageing", "mini", size=0.5)).shunt_ohm == pytest.approx(0.5 * new.shunt_ohm)
    assert diode(Fault("soiling", "mini", size=0.2)).isc == pytest.approx(0.8 * new.isc, rel=0.002)


def test_the_log_tells_what_was_served_and_what_spoiled_it(tmp_path):
    faults = [
        Fault("stuck", "ghi", after_s=60),
        Fault("ring-slipped", "dhi", after_s=60),
        Fault("nan", "adc", after_s=180),
    ]
    with simulated(REFERENCE, tmp_path, faults=faults, log=True) as lab:
        adc = lab.driver("adc")
        for _ in range(4):
            adc.read()
            lab.advance(60)
    ghi, dhi = lab.rig.log.served("ghi"), lab.rig.log.served("dhi")
    assert list(ghi.time_s - NOON_S) == [0, 60, 120, 180]
    assert list(ghi.fault) == ["", "stuck", "stuck", "nan"]
    assert ghi.value[0] != ghi.value[1] == ghi.value[2]
    assert ghi.raw == pytest.approx(11.2 * ghi.value)
    assert dhi.value[0] < 150 < 700 < dhi.value[1]
