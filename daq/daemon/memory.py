"""Keeps the daemon's process small, and as small after a year as after a week."""

import sys


def prepare_process() -> None:
    """Call it before the daemon's modules are imported and its threads start."""
    _import_pandas_without_pyarrow()


def _import_pandas_without_pyarrow() -> None:
    """pvlib brings pandas, which loads pyarrow if it can: a sixth of the daemon's memory, for nothing it does."""
    if "pyarrow" not in sys.modules:
        sys.modules["pyarrow"] = None  # type: ignore[assignment]
        try:
            import pandas  # noqa: F401
        finally:
            del sys.modules["pyarrow"]
