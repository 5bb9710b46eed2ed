"""Errors that the command line shows without a traceback."""


class InputError(Exception):
    """A user's mistake. The message names the cause and the remedy; the command exits with 2."""


class RunError(Exception):
    """A failure at run time, such as an unreachable database; the command exits with 1."""
