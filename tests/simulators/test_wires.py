"""Bytes on the wire, with no driver between. Whole Modbus frames are the makers' own examples."""

import struct

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from simulators.faults import Fault
from simulators.wires.crc import crc16
from simulators.wires.modbus import RtuFraming
from tests.support.rig import REFERENCE, SITE, ask, simulated

SMP_ON_A_BUS = (
    SITE
    + """
links.bus = { protocol = "modbus-rtu", port = "/dev/ttyUSB0" }
instruments.smp = { driver = "kipp-smp", link = "bus", unit = 1 }
instruments.other = { driver = "kipp-smp", link = "bus", unit = 2 }
channels.ghi = { quantity = "ghi", source = "smp.irradiance" }
"""
)
READ_SMP = bytes.fromhex("01 04 00 02 00 08 50 0C")


def frame(text):
    body = bytes.fromhex(text)
    return body + crc16(body).to_bytes(2, "little")


READ_TYPE_OF_OTHER, TYPE_OF_OTHER = frame("02 04 0000 0001"), frame("02 04 02 025B")


def test_the_crc_is_that_of_published_frames():
    for text in ("01 04 00 02 00 08 50 0C", "40 03 08 0040 0005 0001 7C4F 79 DA", "01 05 00 00 FF 00 8C 3A"):
        assert crc16(bytes.fromhex(text)) == 0


@given(st.binary(max_size=40), st.integers(1, 7))
def test_a_request_is_found_after_rubbish_and_in_pieces(rubbish, cut):
    framing, buffer, found = RtuFraming(), bytearray(), []
    for piece in (rubbish, *[READ_SMP] * 34, READ_SMP[:cut], READ_SMP[cut:]):
        buffer += piece
        found.append(framing.take(buffer))
    assert found[-2:] == [None, READ_SMP]


def test_an_smp_answers_its_manuals_request_and_refuses_the_rest(tmp_path):
    with simulated(SMP_ON_A_BUS, tmp_path) as lab:
        wire = lab.wire("bus")
        wire.write(READ_SMP[:-1] + b"\0" + READ_SMP)
        reply = wire.read(21)
        assert (reply[:3], crc16(reply)) == (b"\x01\x04\x10", 0)
        assert struct.unpack(">4h", reply[3:11]) == pytest.approx((1, 8, 0, lab.world.at("ghi", lab.time_s)), abs=1)
        for request, refusal in (
            ("01 04 0100 0001", "01 84 02"),
            ("01 03 0000 007E", "01 83 03"),
            ("01 11", "01 91 01"),
        ):
            wire.write(frame("09 04 0000 0001") + frame(request))
            assert wire.read(5) == frame(refusal)


@pytest.mark.parametrize(
    ("kind", "length"), [("silent", 0), ("half-reply", 10), ("bad-crc", 21), ("noise", 23), ("late", 21)]
)
def test_a_spoiled_reply_leaves_the_next_one_whole(kind, length, tmp_path):
    with simulated(SMP_ON_A_BUS, tmp_path, faults=[Fault(kind, "smp", count=1)]) as lab:
        wire = lab.wire("bus")
        wire.write(READ_SMP + READ_TYPE_OF_OTHER)
        spoiled = wire.read(length)
        assert wire.read(7) == TYPE_OF_OTHER
        assert (crc16(spoiled) == 0) == (kind == "late")


def test_endless_bytes_end_when_time_moves_on(tmp_path):
    with simulated(SMP_ON_A_BUS, tmp_path, faults=[Fault("endless", "bus", count=1)]) as lab:
        wire = lab.wire("bus")
        wire.write(READ_SMP)
        assert len(wire.read(100_000)) == 100_000
        lab.advance(1)
        wire.reset_input_buffer()
        wire.write(READ_TYPE_OF_OTHER)
        assert wire.read(7) == TYPE_OF_OTHER


def test_an_adapter_comes_back_behind_the_same_symlink(tmp_path):
    with simulated(REFERENCE, tmp_path, faults=[Fault("unplug", "mast", after_s=10, duration_s=10)]) as lab:
        wire, path = lab.wire("mast"), lab.rig.paths["mast"]
        device = path.resolve()
        lab.advance(10)
        assert not path.is_symlink()
        with pytest.raises(serial.SerialException):
            ask(wire, "0R2")
        lab.advance(10)
        assert path.resolve() != device
        assert ask(lab.wire("mast"), "0R2").startswith("0R2,Ta=")


def test_a_stalled_connection_stays_open_and_dumb_while_a_new_one_works(tmp_path):
    with simulated(REFERENCE, tmp_path, faults=[Fault("stall", "bench", count=1)]) as lab:
        stalled = lab.wire("bench")
        for _ in range(2):
            stalled.write(b"*IDN?\n")
            assert lab.rig.violations == []  # which waits for what was sent
        assert "MODEL 2460" in ask(lab.wire("bench"), "*IDN?")
        stalled.connection.setblocking(False)
        with pytest.raises(BlockingIOError):
            stalled.read(1)


def test_a_serial_line_recovers_from_a_stall(tmp_path):
    with simulated(REFERENCE, tmp_path, faults=[Fault("stall", "mast", duration_s=10)]) as lab:
        wire = lab.wire("mast")
        wire.write(b"0R1\r\n")
        lab.advance(10)
        wire.write(b"0R2\r\n")
        assert b"0R2,Ta=" in wire.read_until(b"Ua=")


def test_a_wxt_checks_the_crc_and_names_an_unknown_command(tmp_path):
    with simulated(REFERENCE, tmp_path, faults=[Fault("nan", "pressure")]) as lab:
        wire = lab.wire("mast")
        assert ask(wire, "0r2Gje").startswith("0r2,Ta=")
        assert ask(wire, "0r2Gjf").startswith("0tX,Use chksum Gje")
        assert ask(wire, "1R2\r\n0R9") == "0TX,Unknown cmd error"
        assert ask(wire, "0R2").endswith("P,Pa=1000.0#")
