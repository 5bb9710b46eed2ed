"""Who may see the dashboard."""

import base64
import hmac
import ipaddress
from contextlib import suppress
from urllib.parse import urlsplit

from daq.errors import InputError

TOKEN_VARIABLE = "PVSTAND_TOKEN"
SHORTEST_TOKEN = 16
_MAKE_ONE = "`openssl rand -hex 24` makes one"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_access(host: str, token: str | None) -> None:
    """Refuses to serve other machines without a sound token."""
    if token and len(token) < SHORTEST_TOKEN:
        raise InputError(f"{TOKEN_VARIABLE} needs {SHORTEST_TOKEN} characters or more; {_MAKE_ONE}")
    if not token and not is_loopback(host):
        raise InputError(f"--host {host} is open to other machines, so set a token in {TOKEN_VARIABLE}; {_MAKE_ONE}")


def names_loopback(host_header: str) -> bool:
    """False for the name that a foreign web page would send after pointing it at this machine."""
    try:
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def carries_token(authorization: str, token: str) -> bool:
    """As a bearer token, or as the password that a browser asked for."""
    scheme, _, credentials = authorization.partition(" ")
    offered = b""
    with suppress(ValueError):
        if scheme.lower() == "bearer":
            offered = credentials.strip().encode("latin-1")
        elif scheme.lower() == "basic":
            offered = base64.b64decode(credentials).partition(b":")[2]
    return hmac.compare_digest(offered, token.encode(errors="surrogateescape"))
