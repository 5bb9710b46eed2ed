"""The daemon's log, on standard error."""

import logging


def set_up_logging(level: int = logging.INFO) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("daq").setLevel(level)
