"""Keeps passwords and tokens out of what is shown or stored."""

import re

_HIDDEN = "***"
_URL_PASSWORD = re.compile(r"(://[^\s:/@\"']*:)[^\s\"']*@")
_NAMED_SECRET = re.compile(r"""(?i)((?:password|passwd|token|secret)["']?\s*[=:]\s*)("[^"\n]*"|'[^'\n]*'|[^\s&"']+)""")
_WEB_PATH = re.compile(r"(https?://[^\s/?\"']+)[/?][^\s\"']+")


def redact(text: str) -> str:
    """Hides passwords, and the paths of web addresses, since a webhook's path is its key."""
    text = _URL_PASSWORD.sub(rf"\1{_HIDDEN}@", text)
    text = _NAMED_SECRET.sub(lambda hit: hit[1] + (f'"{_HIDDEN}"' if hit[2][0] in "\"'" else _HIDDEN), text)
    return _WEB_PATH.sub(rf"\1/{_HIDDEN}", text)
