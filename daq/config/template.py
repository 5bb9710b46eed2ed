"""The commented stand file that `init` writes and the demo runs."""

from importlib import resources


def template_text() -> str:
    return (resources.files("daq.config") / "template.toml").read_text(encoding="utf-8")
