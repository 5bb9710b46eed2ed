import os
import socket
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import BadReply, InstrumentError, LinkDown, NoReply, Refused
from drivers.links.backlog import MOST_OPEN, Backlog
from drivers.links.factory import create_link
from drivers.links.modbus import ModbusRtuLink, find_rtu_frame
from drivers.links.settings import SerialSettings, SocketSettings
from drivers.links.transport import Transport
from tests.support.transcript import HANG_UP, PATIENCE_S, Script, impatient, rtu, scripted

READ, PROBE = rtu("01 03 0000 0001"), rtu("01 03 0000 0002")
OLD, NEW, PROBED = rtu("01 03 02 0001"), rtu("01 03 02 0002"), rtu("01 03 04 0000 0000")
RTU = pytest.mark.parametrize("protocol", ["modbus-rtu", "modbus-rtu-over-tcp"])


def tcp(number, body):
    body = bytes.fromhex(body)
    return number.to_bytes(2) + bytes(2) + len(body).to_bytes(2) + body


def time_out(link, unit=1):
    with impatient(link), pytest.raises(NoReply, match=f"unit {unit}"):
        link.read_registers(unit, 3, 0, 1)


@RTU
@pytest.mark.parametrize("probed", [PROBED, rtu("01 83 02")], ids=["answered", "refused"])
def test_a_late_rtu_reply_of_the_same_length_is_not_taken_for_the_next(protocol, probed):
    with scripted(protocol) as (script, link):
        script.expect((READ, b""), (PROBE, OLD + probed), (READ, NEW))
        time_out(link)
        assert link.read_registers(1, 3, 0, 1) == [2]


@RTU
def test_a_silent_unit_costs_the_others_nothing_even_when_it_answers_late(protocol):
    with scripted(protocol) as (script, link):
        other = rtu("02 03 0000 0001")
        script.expect((other, rtu("02 03 02 0007")), (READ, b""), (other, OLD + rtu("02 03 02 0008")))
        assert link.read_registers(2, 3, 0, 1) == [7]
        time_out(link)
        assert link.read_registers(2, 3, 0, 1) == [8]
        assert script.connections <= 1


def test_a_late_tcp_reply_is_passed_over():
    with scripted("modbus-tcp") as (script, link):
        request = "01 03 0000 0001"
        script.expect((tcp(1, request), b""), (tcp(2, request), tcp(1, "01 03 02 0001") + tcp(2, "01 03 02 0002")))
        time_out(link)
        assert link.read_registers(1, 3, 0, 1) == [2]


@pytest.mark.parametrize(
    ("reply", "error"),
    [
        (tcp(1, "01 83 02"), Refused),
        (tcp(1, "01 83 0B"), NoReply),
        (tcp(1, "02 03 02 0001"), BadReply),
        (tcp(1, "01 03 04 0001 0002"), BadReply),
        (tcp(1, "01 03 02 00"), BadReply),
        (b"HTTP/1.1 400 Bad Request\r\n", BadReply),
        (HANG_UP, LinkDown),
    ],
)
def test_after_a_bad_tcp_reply_the_next_poll_is_right(reply, error):
    with scripted("modbus-tcp") as (script, link):
        script.expect((tcp(1, "01 03 0000 0001"), reply), (tcp(2, "01 03 0000 0001"), tcp(2, "01 03 02 0002")))
        with pytest.raises(error):
            link.read_registers(1, 3, 0, 1)
        assert link.read_registers(1, 3, 0, 1) == [2]


@pytest.mark.parametrize("reply", [OLD[:-1] + b"\0", b"\x55" * 5000], ids=["crc", "endless"])
def test_after_a_bad_rtu_reply_the_next_poll_is_right(reply):
    with scripted("modbus-rtu") as (script, link):
        script.expect((READ, reply), (PROBE, PROBED), (READ, b"\0\x01\xff" + NEW))
        with pytest.raises(BadReply):
            link.read_registers(1, 3, 0, 1)
        assert link.read_registers(1, 3, 0, 1) == [2]


def test_a_peer_that_stops_answering_is_reconnected_and_leaks_nothing():
    with scripted("modbus-tcp") as (script, link):
        before = len(os.listdir("/dev/fd"))  # noqa: PTH208
        link.timeout_s = 0.0001
        for number in range(1, 501):
            script.expect((tcp(number, "01 03 0000 0001"), b""))
            with pytest.raises(NoReply):
                link.read_registers(1, 3, 0, 1)
        link.timeout_s = PATIENCE_S
        script.assert_done()
        script.expect((tcp(501, "01 03 0000 0001"), tcp(501, "01 03 02 0002")))
        assert link.read_registers(1, 3, 0, 1) == [2]
        assert script.connections == 501
        assert len(os.listdir("/dev/fd")) <= before + 2  # noqa: PTH208


@pytest.mark.parametrize("vanishes", [True, False])
def test_an_adapter_replaced_behind_its_symlink_is_reopened(tmp_path, vanishes):
    path = tmp_path / "adapter"
    settings = SerialSettings(protocol="modbus-rtu", port=str(path), timeout_s=PATIENCE_S)
    with closing(create_link(settings)) as link, closing(Script(serial=True)) as second:
        with pytest.raises(LinkDown, match="No such file"):
            link.read_registers(1, 3, 0, 1)
        with closing(Script(serial=True)) as first:
            path.symlink_to(first.path)
            first.expect((READ, OLD))
            assert link.read_registers(1, 3, 0, 1) == [1]
            path.unlink()
            path.symlink_to(second.path)
            if not vanishes:
                time_out(link)
                second.expect((PROBE, PROBED))
        if vanishes:
            with pytest.raises(LinkDown):
                link.read_registers(1, 3, 0, 1)
        second.expect((READ, NEW))
        assert link.read_registers(1, 3, 0, 1) == [2]


def test_a_port_is_opened_exclusively():
    with scripted("modbus-rtu") as (script, link):
        script.expect((READ, OLD))
        link.read_registers(1, 3, 0, 1)
        with pytest.raises(LinkDown, match="another program"):
            create_link(SerialSettings(protocol="modbus-rtu", port=script.path)).read_registers(1, 3, 0, 1)


def test_what_cannot_be_opened_is_a_link_that_is_down(tmp_path):
    (tmp_path / "file").touch()
    with socket.socket() as unlistened:
        unlistened.bind(("127.0.0.1", 0))
        for settings in (
            SocketSettings(protocol="modbus-tcp", host="127.0.0.1", port=unlistened.getsockname()[1]),
            SerialSettings(protocol="modbus-rtu", port=str(tmp_path / "file")),
        ):
            with pytest.raises(LinkDown):
                create_link(settings).read_registers(1, 3, 0, 1)


class MoodyDevice(Transport):
    """Answers in order, each register holding the request's number, but loses and delays replies as told."""

    name = "moody"

    def __init__(self, moods):
        self.moods, self.requests, self.held, self.released = iter(moods), 0, [], []

    def write(self, data):
        self.requests += 1
        lost, refused, release = next(self.moods, (False, False, MOST_OPEN))
        if not lost:
            count = data[5]
            self.held.append(rtu("01 83 02" if refused else f"01 03 {2 * count:02x}" + f"{self.requests:04x}" * count))
        release = max(release, len(self.held) - 4)
        self.released, self.held = self.released + self.held[:release], self.held[release:]

    def read(self, timeout_s):
        return self.released.pop(0) if self.released else b""

    def close(self):
        pass


@given(
    st.lists(st.tuples(st.booleans(), st.booleans(), st.integers(0, 2)), min_size=20, max_size=60),
    st.lists(st.integers(1, 3), min_size=60, max_size=60),
)
def test_however_replies_are_delayed_or_lost_none_answers_another_request(moods, counts):
    device = MoodyDevice(moods)
    link = ModbusRtuLink(device, 1)
    for count in counts:
        try:
            values = link.read_registers(1, 3, 0, count)
        except InstrumentError:
            continue
        assert values == [device.requests] * count
    assert link.read_registers(1, 3, 0, 1) == [device.requests]


def test_a_backlog_is_bounded():
    backlog = Backlog()
    for _ in range(1000):
        backlog.asked("probe")
    assert len(backlog) == MOST_OPEN


@given(st.binary(max_size=40), st.binary(max_size=40))
def test_a_frame_is_found_amid_noise(before, after):
    assert find_rtu_frame(before + NEW + after, 1) == (NEW[1:-2], after)
