"""A file that another program appends to and, now and then, renames."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from drivers.errors import LinkDown
from drivers.links.settings import FileSettings


class FileLink:
    """Holds nothing open between uses, so that the writer can rename the file."""

    def __init__(self, settings: FileSettings) -> None:
        self.path = Path(settings.path)

    @contextmanager
    def open(self, path: Path) -> Iterator[BinaryIO]:
        try:
            if path.exists() and not path.is_file():  # Opening a pipe would block.
                raise LinkDown(f"{path} is not a regular file; correct `path`")
            with path.open("rb") as file:
                yield file
        except OSError as error:
            raise LinkDown(f"{path}: {error.strerror}; check `path`, and that its share is mounted") from error

    def rotated(self) -> list[Path]:
        """The files beside it whose names start as its own does, such as `Table.dat.backup` and `Table_2.dat`."""
        try:
            return sorted(
                other
                for other in self.path.parent.iterdir()
                if other.name.startswith(self.path.stem) and other != self.path and other.is_file()
            )
        except OSError as error:
            raise LinkDown(f"{self.path.parent}: {error.strerror}; check `path`, and that it is mounted") from error

    def close(self) -> None:
        pass
