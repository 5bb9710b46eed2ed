"""Commands run in this process, which saves the seconds that their imports take."""

from typer.testing import CliRunner

from daq.cli.app import build_app


def invoke(name, *arguments, env=None):
    """The result of a command that succeeds. An `InputError` or a `RunError` reaches the caller."""
    result = CliRunner().invoke(build_app(name), [name, *map(str, arguments)], env=env, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result
