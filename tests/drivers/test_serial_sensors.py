from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.contract import Missing
from drivers.errors import BadReply, NoReply, WrongInstrument
from drivers.registry import load_driver
from drivers.sensors.adam_ascii import split_fields
from drivers.sensors.serial_line import parse_value
from drivers.sensors.vaisala_ptb330 import parse_pressure
from drivers.sensors.vaisala_wxt import crc_characters, parse_message
from tests.support.transcript import impatient, make_driver, scpi, scripted

COMPOSITE = "0R0\r\n", "0R0,Dm=051D,Sm=0.1M,Ta=27.9C,Ua=39.4P,Pa=1003.2H,Rc=0.00M,Th=28.1C,Vh=0.0N\r\n"
SUPERVISOR = "0R5\r\n", "0R5,Th=76.1F,Vh=11.5N,Vs=11.5V,Vr=3.510V,Id=HEL___\r\n"
WIND = "0R1\r\n", "0R1,Dn=236D,Dm=283D,Dx=031D,Sn=0.0M,Sm=1.0M,Sx=2.2M\r\n"
AIR = "0R2\r\n", "0R2,Ta=23.6C,Ua=14.2P,Pa=1026.6H\r\n"


@pytest.fixture
def port():
    with scripted("serial") as parts:
        yield parts


def wxt(port, *inputs):
    port[0].expect(COMPOSITE, SUPERVISOR)
    driver = make_driver("vaisala-wxt", port[1], inputs)
    assert driver.identify() == "Vaisala WXT at address 0, Id HEL___"
    return driver


def composite(fields):
    return "0R0\r\n", f"0R0,{fields}\r\n"


def test_wxt_uses_the_composite_message_where_it_suffices(port):
    driver = wxt(port, "temp_air", "pressure", "wind_direction")
    port[0].expect(COMPOSITE, composite("Dm=106#,Ta=50.0F,Pa=29.92I"), composite("Ta=1.0C"))
    assert driver.read() == {"temp_air": 27.9, "pressure": 1003.2, "wind_direction": 51}
    assert driver.read() == {
        "temp_air": pytest.approx(10),
        "pressure": pytest.approx(1013.2, abs=0.05),
        "wind_direction": Missing("invalid"),
    }
    assert driver.read()["pressure"] == Missing("absent")


def test_wxt_asks_for_single_messages_otherwise(port):
    port[0].expect(COMPOSITE, WIND, AIR, SUPERVISOR, WIND, AIR, ("0R1\r\n", "0R1,Dn=0m=032D,Sm=0.1M,Ta=27.9C\r\n"))
    driver = make_driver("vaisala-wxt", port[1], ["wind_gust", "relative_humidity"])
    driver.identify()
    assert driver.read() == {"wind_gust": 2.2, "relative_humidity": 14.2}
    with pytest.raises(BadReply, match="garbled"):
        driver.read()


def test_wxt_names_a_field_that_is_not_enabled(port):
    port[0].expect(COMPOSITE, ("0R3\r\n", "0R3,Rc=0.00M\r\n"))
    with pytest.raises(WrongInstrument, match="Ri"):
        make_driver("vaisala-wxt", port[1], ["rain_intensity"]).identify()


def test_wxt_rain_is_the_increase_through_a_bad_value_and_a_reset(port):
    driver = wxt(port, "rain")
    port[0].expect(*(composite(f"Rc={total}") for total in ("0.20M", "0.20M", "9.00#", "0.50M", "0.10M")))
    assert [driver.read()["rain"] for _ in range(5)] == [0.2, 0, Missing("invalid"), 0.3, 0.1]


def test_wxt_late_line_is_not_the_next_reading(port):
    driver = wxt(port, "temp_air")
    port[0].expect(("0R0\r\n", ""), ("0R5\r\n", COMPOSITE[1] + SUPERVISOR[1]), composite("Ta=1.0C"))
    with impatient(port[1]), pytest.raises(NoReply):
        driver.read()
    assert driver.read() == {"temp_air": 1.0}


def test_wxt_crc_is_the_manuals(port):
    assert (crc_characters("0r2"), crc_characters("0r2,Ta=22.7C,Ua=55.5P,Pa=1004.7H")) == ("Gje", "@Fn")
    air = "0r2Gje\r\n", "0r2,Ta=22.7C,Ua=55.5P,Pa=1004.7H@Fn\r\n"
    others = [
        tuple(f"{line}{crc_characters(line)}\r\n" for line in (f"0r{number}", f"0r{number},Vs=11.5V"))
        for number in "05"
    ]
    port[0].expect(others[0], air, others[1], air, (air[0], air[1].replace("22.7", "32.7")))
    driver = make_driver("vaisala-wxt", port[1], ["temp_air"], crc=True)
    driver.identify()
    assert driver.read() == {"temp_air": 22.7}
    with pytest.raises(BadReply, match="CRC"):
        driver.read()


def test_adam_ascii(port):
    port[0].expect(
        ("$452\r", "!45050600\r"),
        *(("$458C0\r", "!45C0R05\r"), ("$458C1\r", "!45C1R0F\r"), ("$458C2\r", "!45C2R05\r")),
        ("#45\r", ">+1.4567+9999+2.5000" + "+0.0000" * 5 + "\r"),
    )
    adam = make_driver("adam-ascii", port[1], {"ai0": "voltage", "ai1": "thermocouple-k", "ai2": None}, address=0x45)
    adam.identify()
    assert adam.read() == {"ai0": pytest.approx(1_456_700), "ai1": Missing("saturated"), "ai2": Missing("saturated")}


def test_adam_ascii_checksum(port):
    port[0].expect(("$012B7\r", "!01050640B1\r"), ("$012B7\r", "!01050640B2\r"))
    adam = make_driver("adam-ascii", port[1], checksum=True)
    adam.identify()
    with pytest.raises(BadReply, match="checksum"):
        adam.identify()


def test_one_adams_late_readings_are_not_anothers(port):
    script, link = port
    script.expect(("$452\r", "!45050600\r"), ("$122\r", "!12050600\r"))
    script.expect(("#45\r", ""), ("#120\r", ">" + "+2.0000" * 8 + "\r>+1.4567\r"))
    slow, other = (make_driver("adam-ascii", link, ["ai0"], address=at, range_per_input=False) for at in (0x45, 0x12))
    slow.identify()
    other.identify()
    with impatient(link), pytest.raises(NoReply):
        slow.read()
    assert other.read() == {"ai0": pytest.approx(1_456_700)}


def test_spn1_is_woken_before_each_command(port):
    wake = "R", "\xaf"
    port[0].expect(wake, ("I", "I\rSPN1 v1.03 Mar 13 2007\rUnits: W.m-2\r5000mV\rA106\r"), wake, ("S", ""))
    port[0].expect(("R", "S0001.0,0001.0,0\r\xaf"), ("S", "S 812.4,  96.0,1\r"))
    spn1 = make_driver("delta-t-spn1", port[1])
    assert spn1.identify() == "Delta-T SPN1 v1.03 Mar 13 2007, serial A106"
    port[1].timeout_s = 1.0  # The wake byte must still arrive in time.
    with pytest.raises(NoReply):
        spn1.read()
    assert spn1.read() == {"irradiance": 812.4, "diffuse": 96.0, "sunshine": 1}


def test_ptb330_passes_over_its_echo_and_prompt(port):
    port[0].expect(("SEND\r", "SEND\r\npressure = 1013.02 hPa\r\n>"), ("SEND 12\r", ">SEND 12\r\n 998.10 998.11\r\n"))
    assert make_driver("vaisala-ptb330", port[1]).read() == {"pressure": 1013.02}
    assert make_driver("vaisala-ptb330", port[1], address=12).read() == {"pressure": 998.1}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("P= 101.302 kPa", pytest.approx(1013.02)),
        ("101302 Pa", pytest.approx(1013.02)),
        ("****.** hPa", Missing("invalid")),
        ("13.02 hPa", Missing("out_of_range")),
    ],
)
def test_ptb330_formats(line, expected):
    assert parse_pressure(line) == expected


def test_a_polled_line_lets_the_wire_fall_quiet_after_a_timeout(port):
    script, link = port
    script.expect((".P\r", ""), (".P\r", "1.0\r\n2.0\r\n"), (".P\r", ".P\r\n1013.25\r\n"), (".P\r", "****.**\r\n"))
    sensor = make_driver("serial-line", link, query=".P\r", pattern=r"(?P<pressure>[\d.*]+)")
    with impatient(link), pytest.raises(NoReply):
        sensor.read()
    link.timeout_s = 1.0
    assert sensor.read() == {"pressure": 1013.25}
    assert sensor.read() == {"pressure": Missing("invalid")}


def test_a_stream_gives_its_newest_whole_line_once(port):
    script, link = port
    sensor = make_driver("serial-line", link, pattern=r"(?P<a>\S+) (?P<b>\S+)", invalid=[-999], period_s=0.001)
    link.discard()
    script.say("1 2\r\n3,5 -999\r\n6 7")
    assert sensor.read() == {"a": 3.5, "b": Missing("invalid")}
    script.say("8\r\n")
    assert sensor.read() == {"a": 6, "b": 78}
    with impatient(link), pytest.raises(NoReply):
        sensor.read()


def test_a_stream_that_filled_the_port_is_too_old_to_use(port):
    script, link = port
    link.discard()
    script.say("1.0\n" * 1010)
    with impatient(link), pytest.raises(NoReply):
        make_driver("serial-line", link, pattern=r"(?P<a>\S+)", period_s=0.001).identify()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "("}, "not a regular expression"),
        ({"pattern": r"\d+"}, "names no output"),
        ({"pattern": "(?P<a>1)", "units": {"b": "V"}}, "no group"),
        ({"pattern": "(?P<a>1)", "example": "1 V"}, "does not match"),
        ({"pattern": "(?P<a>1)", "query": r"P\r"}, "double quotes"),
    ],
)
def test_a_wrong_line_description_is_explained(options, message):
    with pytest.raises(ValidationError, match=message):
        load_driver("serial-line").Options(**options)


@pytest.mark.parametrize(
    ("name", "protocol", "identity"),
    [
        ("keysight-34970a", "serial", "HEWLETT-PACKARD,34970A,0,13-2-2"),
        ("keysight-34972a", "visa", "Agilent Technologies,34972A,MY49018071,1.16-1.12-02-02"),
    ],
)
def test_keysight_scans_and_switches(name, protocol, identity):
    clean = 'SYST:ERR? -> +0,"No error"'
    transcript = f"""
        *IDN? -> {identity}
        ABOR
        *CLS
        CONF:VOLT:DC (@101)
        SENS:VOLT:DC:NPLC 1,(@101)
        {clean}
        CONF:TEMP TC,J,(@102)
        SENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@102)
        SENS:TEMP:TRAN:TC:CHECK ON,(@102)
        SENS:TEMP:NPLC 1,(@102)
        {clean}
        CONF:TEMP FRTD,85,(@103)
        SENS:TEMP:NPLC 1,(@103)
        {clean}
        ROUT:SCAN (@101,102,103)
        FORM:READ:CHAN ON
        {clean}
        READ? -> +5.14000000E-03,101,+9.90000000E+37,102,+2.61920000E+01,103
        READ? -> +5.14000000E-03,101,+1.00000000E+00,102,+2.61920000E+01,104
        ROUT:CLOS (@201)
        {clean}
        ROUT:CLOS? (@201,202) -> 1,0
    """
    with scripted(protocol) as (script, link):
        script.expect(*scpi(transcript))
        meter = make_driver(name, link, {"ch103": "pt100", "ch101": "voltage", "ch102": "thermocouple-j"})
        meter.identify()
        assert meter.read() == {"ch101": pytest.approx(5140), "ch102": Missing("overload"), "ch103": 26.192}
        with pytest.raises(BadReply, match="other channels"):
            meter.read()
        meter.set_relay(201, closed=True)
        assert meter.closed_relays([202, 201]) == {201}


@given(st.text("0123456789+-.,=*#>eERTaCM \xff", max_size=30))
def test_no_line_crashes_a_parser(line):
    for reading in (parse_pressure(line), parse_value(line, [])):
        assert isinstance(reading, Missing) or abs(reading) < 1e38
    with suppress(BadReply):
        assert all(float(text[:-1]) < 1e8 for text in parse_message("0R2,Ta=" + line).values())


@given(st.integers(0, 56))
def test_an_adam_reply_that_lost_a_character_is_refused(index):
    line = ">+01.234-00.012+14.999+00.000+09.999-00.000+025.50+1.4567"
    assert len(split_fields(line, 8)) == 8
    with pytest.raises(BadReply):
        split_fields(line[:index] + line[index + 1 :], 8)
