"""A simulated stand on a clock that the test moves, with real drivers or bare wires to talk to it."""

import socket
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import serial

from daq.config.loading import parse_stand
from daq.simulation.rig import open_rig
from drivers.contract import Context, SweepPlan
from drivers.links.factory import create_link

NOON_S = datetime(2018, 10, 18, 19, tzinfo=UTC).timestamp()
"""About solar noon at the reference stand."""
REFERENCE = (Path(__file__).parents[2] / "examples" / "reference.toml").read_text(encoding="utf-8")
SITE = """
site = { name = "tucson", latitude = 32.22969, longitude = -110.95534, elevation_m = 786 }
planes.rack = { tilt = 37, azimuth = 180 }
"""
PATIENCE_S = 20.0


class Harness:
    def __init__(self, stack, stand, folder, start_s, **options):
        self.time_s = start_s
        self.rig = stack.enter_context(open_rig(stand, folder=folder, now_s=lambda: self.time_s, **options))
        self.stand, self.world = self.rig.stand, self.rig.world
        self._stack, self._links = stack, {}

    def advance(self, seconds):
        self.time_s += seconds
        self.rig.step()

    def driver(self, name):
        """The instrument's real driver, identified."""
        entry = self.stand.instruments[name]
        if entry.link not in self._links:
            settings = self.stand.links[entry.link].model_copy(update={"timeout_s": PATIENCE_S})
            self._links[entry.link] = self._stack.enter_context(closing(create_link(settings)))
        context = Context(self.stand.inputs_of(name), now_s=lambda: self.time_s, sleep=self.advance)
        driver = entry.driver_class(self._links[entry.link], entry.options, context)
        driver.identify()
        return driver

    def plan(self, module, points=40, reverse=False):
        return SweepPlan(self.stand.modules[module].rating, points, 0.005, reverse)

    def wire(self, link):
        """A bare connection, with pyserial's `write`, `read(count)` and `read_until`."""
        if link in self.rig.paths:
            return self._stack.enter_context(serial.Serial(str(self.rig.paths[link]), timeout=PATIENCE_S))
        connection = socket.create_connection(("127.0.0.1", self.rig.tcp_ports[link]), PATIENCE_S)
        return SocketWire(self._stack.enter_context(connection))


class SocketWire:
    def __init__(self, connection):
        self.connection, self.write, self.close = connection, connection.sendall, connection.close

    def read(self, count):
        data = b""
        while len(data) < count and (more := self.connection.recv(count - len(data))):
            data += more
        return data

    def read_until(self, ending=b"\n"):
        data = b""
        while not data.endswith(ending) and (more := self.connection.recv(1)):
            data += more
        return data


def ask(wire, line, ending=b"\n"):
    wire.write(line.encode() + b"\r\n")
    return wire.read_until(ending).decode("latin-1").strip()


@contextmanager
def simulated(text, folder, start_s=NOON_S, **options):
    """Opens a rig for the text of a stand file; `options` go to `open_rig`."""
    with ExitStack() as stack:
        yield Harness(stack, parse_stand(text, folder / "stand.toml"), folder / "rig", start_s, **options)
