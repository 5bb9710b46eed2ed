"""Makes the link that a `[links.NAME]` table describes. Each kind imports its library only when it is used."""

from typing import Protocol

from drivers.links.lines import LineLink
from drivers.links.settings import FileSettings, HttpSettings, LinkSettings, SerialSettings, VisaSettings
from drivers.links.transport import SocketTransport, Transport


class Link(Protocol):
    """Opens itself on use, and again after a failure or `close`. It raises only `InstrumentError`."""

    def close(self) -> None: ...


def create_link(settings: LinkSettings) -> Link:
    """Does no I/O."""
    if isinstance(settings, FileSettings):
        from drivers.links.file import FileLink

        return FileLink(settings)
    if isinstance(settings, HttpSettings):
        from drivers.links.http import HttpLink

        return HttpLink(settings)
    transport: Transport
    if isinstance(settings, VisaSettings):
        from drivers.links.visa import VisaTransport

        transport = VisaTransport(settings)
    elif isinstance(settings, SerialSettings):
        from drivers.links.serial_port import SerialTransport

        transport = SerialTransport(settings)
    else:
        transport = SocketTransport(settings.host, settings.port, settings.timeout_s)
    if settings.protocol in ("serial", "visa"):
        return LineLink(transport, settings.timeout_s)

    from drivers.links.modbus import ModbusRtuLink, ModbusTcpLink

    return (ModbusTcpLink if settings.protocol == "modbus-tcp" else ModbusRtuLink)(transport, settings.timeout_s)
