"""The `[links.NAME]` tables of the stand file."""

from typing import Annotated, Literal

from pydantic import Field

from drivers.contract import Settings

Timeout = Annotated[float, Field(gt=0, le=600, description="seconds to wait for one reply")]
Framing = Annotated[str, Field(pattern=r"^[5-8][NEO][12]$", description='data bits, parity and stop bits, as "8N1"')]
Text = Annotated[str, Field(min_length=1)]


class SerialSettings(Settings):
    protocol: Literal["serial", "modbus-rtu"]
    port: Text = Field(description='the device, as "/dev/serial/by-id/usb-..."')
    baud: int = Field(9600, ge=50, le=4_000_000)
    framing: Framing = "8N1"
    flow_control: Literal["none", "xonxoff", "rtscts"] = "none"
    timeout_s: Timeout = 0.4


class SocketSettings(Settings):
    protocol: Literal["modbus-tcp", "modbus-rtu-over-tcp"]
    host: Text
    port: int = Field(502, ge=1, le=65535)
    timeout_s: Timeout = 0.4


class VisaSettings(Settings):
    protocol: Literal["visa"]
    resource: Text = Field(description='a VISA resource, as "TCPIP0::host::5025::SOCKET" or "GPIB0::24::INSTR"')
    library: str = Field("@py", description='"@py" for pyvisa-py, "@ivi" or a path for a vendor\'s library')
    baud: int = Field(9600, ge=50, le=4_000_000)
    framing: Framing = "8N1"
    flow_control: Literal["none", "xonxoff", "rtscts"] = "none"
    timeout_s: Timeout = 3.0


class HttpSettings(Settings):
    protocol: Literal["http"]
    url: str = Field(pattern=r"^https?://[^\s/@]+(/\S*)?$", description='as "http://logger/", with no password in it')
    username: str | None = None
    password_env: str | None = Field(None, description="the environment variable that holds the password")
    password_file: str | None = None
    timeout_s: Timeout = 10.0


class FileSettings(Settings):
    protocol: Literal["file"]
    path: Text = Field(description="a file that another program appends to")


LinkSettings = SerialSettings | SocketSettings | VisaSettings | HttpSettings | FileSettings

PROTOCOLS: dict[str, type[LinkSettings]] = {
    "modbus-rtu": SerialSettings,
    "modbus-tcp": SocketSettings,
    "modbus-rtu-over-tcp": SocketSettings,
    "serial": SerialSettings,
    "visa": VisaSettings,
    "http": HttpSettings,
    "file": FileSettings,
}
