import socket
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import BadReply, LinkDown, NoReply, Refused, WrongInstrument
from drivers.links.factory import create_link
from drivers.links.lines import Dialect, Question
from drivers.links.scpi import Scpi, parse_numbers
from drivers.links.settings import VisaSettings
from tests.support.transcript import HANG_UP, impatient, scpi, scripted

IDENTITY = "HEWLETT-PACKARD,34970A,0,13-2-2\n"
EVERY_WIRE = pytest.mark.parametrize("protocol", ["serial", "visa", "visa-serial"])


@EVERY_WIRE
def test_a_late_reply_is_not_taken_for_the_next(protocol):
    with scripted(protocol) as (script, link):
        script.expect(("READ?\n", ""), ("*IDN?\n", ""), ("*IDN?\n", "1\n" + IDENTITY), ("READ?\n", IDENTITY + "2\r"))
        for _ in range(2):
            with impatient(link), pytest.raises(NoReply):
                Scpi(link).number("READ?")
        assert Scpi(link).number("READ?") == 2


@EVERY_WIRE
def test_half_a_line_is_no_reply_and_its_rest_is_not_the_next(protocol):
    with scripted(protocol) as (script, link):
        script.expect(("READ?\n", "+1.23"), ("*IDN?\n", "4E+01\n" + IDENTITY), ("READ?\n", "2\n"))
        with impatient(link), pytest.raises((BadReply, NoReply)):
            Scpi(link).number("READ?")
        assert Scpi(link).number("READ?") == 2


def test_noise_before_a_reply_does_not_put_the_replies_one_behind():
    with scripted("visa") as (script, link):
        script.expect(("READ?\n", "\xfe#\n"), ("*IDN?\n", "1\n" + IDENTITY), ("READ?\n", "2\n"))
        with pytest.raises(BadReply):
            Scpi(link).number("READ?")
        assert Scpi(link).number("READ?") == 2


@pytest.mark.parametrize("protocol", ["serial", "visa"])
@pytest.mark.parametrize("reply", ["x" * 3000, "x\n" * 300], ids=["no ending", "no end of lines"])
def test_endless_bytes_are_cut_off(protocol, reply):
    with scripted(protocol) as (script, link):
        script.expect(("?", reply))
        with pytest.raises(BadReply):
            link.ask(Question(b"?", "reply"), Dialect(lambda line: None, most_bytes=1000))


def test_a_visa_socket_that_the_instrument_closes_is_reopened():
    with scripted("visa") as (script, link):
        script.expect(("READ?\n", HANG_UP), ("*IDN?\n", IDENTITY), ("READ?\n", "2\n"))
        with pytest.raises(LinkDown, match="closed"):
            Scpi(link).number("READ?")
        assert Scpi(link).number("READ?") == 2


def test_a_visa_resource_that_cannot_be_opened_is_a_link_that_is_down(tmp_path):
    with socket.socket() as unlistened:
        unlistened.bind(("127.0.0.1", 0))
        refusing = f"TCPIP0::127.0.0.1::{unlistened.getsockname()[1]}::SOCKET"
        for options in (
            {"resource": refusing},
            {"resource": f"ASRL{tmp_path}/none::INSTR"},
            {"resource": "nonsense"},
            {"resource": refusing, "library": str(tmp_path / "libvisa.so")},
        ):
            with closing(create_link(VisaSettings(protocol="visa", **options))) as link, pytest.raises(LinkDown):
                Scpi(link).query("READ?")


def test_another_model_and_a_queued_error_are_reported():
    with scripted("visa") as (script, link):
        script.expect(("*IDN?\n", IDENTITY), *scpi('SYST:ERR? -> -113,"Undefined header"\nSYST:ERR? -> +0,"No error"'))
        with pytest.raises(WrongInstrument, match="34970A"):
            Scpi(link).identify("2460", "Keithley 2460")
        with pytest.raises(Refused, match=r"while testing.*Undefined header"):
            Scpi(link).check_errors("testing")


@given(st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=5))
def test_numbers_survive_scpi_notation(values):
    assert parse_numbers(",".join(f"{value:+.17E}" for value in values), len(values)) == values


@pytest.mark.parametrize("reply", ["", "nan", "inf", "1_0", "1,2", "+1.2E", "١"])
def test_what_is_not_one_number_is_a_bad_reply(reply):
    with pytest.raises(BadReply):
        parse_numbers(reply, 1)
