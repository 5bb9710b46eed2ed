"""What every tracer does to protect the module, itself and the relays."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from drivers.contract import Rating, Tracer
from drivers.errors import InstrumentError

_REVERSED_BELOW = -0.01
_DARK_BELOW = 0.1
"""Of the rated voltage. A module passes this in twilight, long before it gives a current worth tracing."""


@contextmanager
def safe_on_failure(tracer: Tracer) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(InstrumentError):  # The first failure is the one to report.
            tracer.make_safe()
        raise


@contextmanager
def safe_afterwards(tracer: Tracer) -> Iterator[None]:
    with safe_on_failure(tracer):
        yield
        tracer.make_safe()


def unfit_to_sweep(open_circuit_v: float, rating: Rating) -> str | None:
    """The problem, if a module with this open-circuit voltage must not be driven."""
    if open_circuit_v < _REVERSED_BELOW * rating.voltage_v:
        return "reversed"
    if open_circuit_v < _DARK_BELOW * rating.voltage_v:
        return "dark"
    if open_circuit_v > 0.995 * rating.voltage_v:
        return "over_voltage"
    return None
