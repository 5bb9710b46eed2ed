"""The SCPI instruments, spoken to directly and by PyMeasure's drivers."""

import re
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymeasure.adapters import VISAAdapter
from pymeasure.instruments import keithley

from simulators.faults import Fault
from tests.support.rig import REFERENCE, ask, simulated

SWEEP_2400 = (
    ':SYST:RSEN ON;:SENS:FUNC "VOLT","CURR";:SENS:CURR:PROT {limit};RANG {range};:SOUR:VOLT:STAR 0;STOP 10;MODE SWE;'
    ":SOUR:SWE:POIN 3;:TRIG:COUN 3;:FORM:ELEM STAT,CURR,VOLT;:OUTP ON;:READ?"
)
SWITCHED = (
    REFERENCE
    + 'switch = "relays"\nrelays = [201]\n[modules.twin]'
    + REFERENCE.partition("[modules.mini]")[2]
    + """switch = "relays"
relays = [202]
[links.dmm]
protocol = "visa"
resource = "GPIB0::9::INSTR"
[instruments.relays]
driver = "keysight-34970a"
link = "dmm"
"""
)


def stand_with(driver):
    small = REFERENCE.replace("voc = 21.6", "voc = 12.0").replace("vmp = 17.6", "vmp = 9.8").replace("= 36", "= 20")
    return small.replace("keithley-2460", driver)


def numbers(reply, columns):
    return np.array(reply.split(","), float).reshape(-1, columns).T


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("model", ["2400", "2450"])
def test_pymeasure_takes_readings(model, tmp_path):
    with simulated(stand_with(f"keithley-{model}"), tmp_path) as lab:
        truth, resource = lab.world.diode("mini", lab.time_s), lab.stand.links["bench"].resource
        with closing(
            VISAAdapter(resource, "@py", read_termination="\n", write_termination="\n", timeout=20_000)
        ) as visa:
            meter = getattr(keithley, f"Keithley{model}")(visa)
            assert f"MODEL {model}" in meter.id
            meter.reset()
            meter.apply_voltage(voltage_range=20, compliance_current=1)
            meter.measure_current(nplc=1, current=1)
            meter.source_voltage = 5
            meter.enable_source()
            assert meter.current == pytest.approx(-truth.current(5), rel=0.001)
            meter.apply_current(compliance_voltage=20)
            meter.measure_voltage()
            assert meter.voltage == pytest.approx(truth.voc, rel=0.001)
            meter.disable_source()
            assert meter.check_errors() == []
        assert not lab.rig.output_on("smu")


@pytest.mark.parametrize(
    ("driver", "command", "code"),
    [
        ("keithley-2400", ":READ?", 803),
        ("keithley-2400", ":SENS:CURR:RANG 1", 824),
        ("keithley-2400", ":SENS:CURR:PROT 1;:SOUR:VOLT 30", 826),
        ("keithley-2400", ":SOUR:SWE:POIN 2501", -222),
        ("keithley-2400", ":SOUR:VOLT:ILIM 1", -113),
        ("keithley-2450", ":SENS:CURR:PROT 1", -113),
        ("keithley-2450", ":SOUR:VOLT:ILIM 2", -222),
        ("keithley-2460", ":SOUR:VOLT:ILIM 4;:SOUR:SWE:VOLT:LIN 0,40,10;:INIT", -221),
        ("keithley-2460", ':TRAC:DATA? 1,5,"defbuffer1",READ', -222),
        ("keithley-2460", ":SOUR:VOLTA 1", -113),
        ("keithley-2460", ":SOUR:VOLT nan", -104),
        ("keithley-2460", ":OUTP", -109),
        ("siglent-sdl1000x", ":INP ON;:VOLT:VRANG 36", -221),
    ],
)
def test_what_the_real_one_refuses_gets_an_error_and_no_reply(driver, command, code, tmp_path):
    with simulated(stand_with(driver), tmp_path) as lab:
        assert int(ask(lab.wire("bench"), f"{command}\n:SYST:ERR?").split(",")[0]) == code


@pytest.mark.parametrize(("limit", "span", "flag", "most_a"), [(1, 1, 0, 1), (0.3, 1, 8, 0.3), (1, 0.1, 65536, 0.105)])
def test_a_2400_flags_both_kinds_of_compliance(limit, span, flag, most_a, tmp_path):
    with simulated(stand_with("keithley-2400"), tmp_path) as lab:
        voltage, current, status = numbers(ask(lab.wire("bench"), SWEEP_2400.format(limit=limit, range=span)), 3)
        assert status[0] == 4216836 + flag
        assert -current[0] == pytest.approx(min(lab.world.diode("mini", lab.time_s).isc, most_a), rel=0.001)
        assert (voltage[0] > 5) == bool(flag)
        assert lab.rig.output_on("smu")


def test_a_sweep_does_not_depend_on_when_its_command_is_processed(tmp_path):
    def sweep(delay_s):
        with simulated(REFERENCE, tmp_path, sky="broken") as lab:
            wire = lab.wire("bench")
            ask(wire, ":SOUR:VOLT:ILIM 1;:SOUR:SWE:VOLT:LIN 0,18,5;*OPC?")
            lab.advance(delay_s)
            return ask(wire, ':INIT\n:TRAC:DATA? 1,5,"defbuffer1",SOUR,READ')

    assert sweep(0) == sweep(2)


def test_a_load_serves_one_client_and_stays_on_without_it(tmp_path):
    with simulated(stand_with("siglent-sdl1000x"), tmp_path) as lab:
        first = lab.wire("bench")
        assert ask(first, ":FUNC VOLT;:VOLT 999;:INP ON;:FUNC?;:VOLT?;:SYST:ERR?") == "VOLTAGE150.000+0, No error"
        assert lab.wire("bench").read(1) == b""
        first.close()
        assert ask(lab.wire("bench"), ":INP?") == "1"


def test_a_module_needs_its_relay_and_breaking_the_rules_is_noticed(tmp_path):
    with simulated(SWITCHED, tmp_path) as lab:
        smu, relays = lab.wire("bench"), lab.wire("dmm")
        assert float(ask(smu, ":OUTP:SMOD HIMP;:SOUR:VOLT:ILIM 1;:OUTP ON;:READ?;:OUTP OFF")) == pytest.approx(
            0, abs=1e-5
        )
        assert ask(relays, "ROUT:CLOS (@201);CLOS? (@201,202)") == "1,0"
        assert float(ask(smu, ":OUTP ON;:READ?")) < -0.5
        assert lab.rig.violations == []
        relays.write(b"ROUT:CLOS (@202)\n")
        assert [violation.kind for violation in lab.rig.violations] == ["switched-under-load", "two-modules"]


def test_a_welded_relay_reads_back_open_and_still_conducts(tmp_path):
    with simulated(SWITCHED, tmp_path, faults=[Fault("welded", "twin", duration_s=60)]) as lab:
        assert ask(lab.wire("dmm"), "ROUT:CLOS (@202);OPEN (@202);OPEN? (@202)") == "1"
        assert (lab.rig.closed_relays("relays"), lab.rig.connected_modules("smu")) == (set(), ("twin",))
        lab.advance(60)
        assert lab.rig.connected_modules("smu") == ()


def test_a_hung_swinger_starts_afresh_when_its_port_is_reopened(tmp_path):
    text = stand_with("iv-swinger-2").replace('link = "bench"', 'link = "usb"').replace("links.bench", "links.usb")
    text = re.sub('protocol = "visa"\nresource = .*', 'protocol = "serial"\nport = "/dev/ttyACM0"', text)
    with simulated(text, tmp_path, faults=[Fault("hang", "smu", count=1)]) as lab:
        for _ in range(2):
            with lab.wire("usb") as wire:
                assert wire.read_until(b"Ready\r\n") == b"IV Swinger2 sketch version 1.4.6\r\nReady\r\n"
                wire.write(b"Ready\nGo\n")
                assert b"max_iv_points: 140" in wire.read_until(b"config message\r\n")
                assert lab.rig.violations == []  # which waits for what was sent


@pytest.mark.parametrize("driver", ["keithley-2400", "keithley-2460", "siglent-sdl1000x"])
def test_no_line_crashes_a_simulator(driver, tmp_path):
    headers = [
        ":SOUR:VOLT",
        ":SOUR:CURR",
        ":SOUR:FUNC",
        ":OUTP",
        ":INP",
        ":READ?",
        ":MEAS:CURR?",
        ":TRAC:DATA?",
        ":INIT",
    ]
    headers += [":SOUR:SWE:VOLT:LIN", ":SENS:FUNC", ":SOUR:VOLT:STEP", "*RST", "?", ":", '"', "("]
    arguments = st.lists(st.sampled_from(["0", "1", "3", "-1e999", "MAX", "CURR", '"RES"', "'", ""]), max_size=3)
    command = st.builds(lambda header, rest: f"{header} {','.join(rest)}", st.sampled_from(headers), arguments)

    @given(st.lists(command | st.text(max_size=5), max_size=12))
    def survives(lines):
        for line in lines:
            instrument.respond(line, lab.time_s)
        assert instrument.respond("*OPC?", lab.time_s) == "1\n"

    with simulated(stand_with(driver), tmp_path) as lab:
        instrument = lab.rig.instruments["smu"]
        survives()
