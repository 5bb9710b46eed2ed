"""The stand behind the dashboard."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from fastapi import Depends, Request

from daq.config.loading import load_stand
from daq.config.stand import Stand
from daq.errors import InputError
from daq.store.database import Database, open_database

log = logging.getLogger(__name__)


class Source:
    """Follows edits to the stand file. With `fixed_database`, the database stays the given stand's."""

    def __init__(self, stand: Stand, *, fixed_database: bool = False) -> None:
        self._stand, self._fixed_database = stand, fixed_database
        self._edited_ns = self._last_edit_ns()

    @property
    def stand(self) -> Stand:
        if (edited_ns := self._last_edit_ns()) != self._edited_ns:
            self._edited_ns = edited_ns
            try:
                edited = load_stand(self._stand.path)
                self._stand = replace(edited, database=self._stand.database) if self._fixed_database else edited
            except InputError as error:
                log.warning("keeping the stand file as it was: %s", error)
        return self._stand

    def _last_edit_ns(self) -> int | None:
        try:
            return self._stand.path.stat().st_mtime_ns
        except OSError:
            return None


def now_ms() -> int:
    return round(time.time() * 1000)


def stand_of(request: Request) -> Stand:
    source: Source = request.app.state.source
    return source.stand


def _opened(request: Request) -> Iterator[Database]:
    """Each request opens the database anew, and so sees one that came back, was replaced or gained a channel."""
    with open_database(stand_of(request)) as database:
        yield database


CurrentStand = Annotated[Stand, Depends(stand_of)]
OpenDatabase = Annotated[Database, Depends(_opened)]
