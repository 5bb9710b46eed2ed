"""The query parameters that pages and the API share."""

from typing import Annotated

from fastapi import Query

LARGEST_ID = 2**31 - 1
LARGEST_PAGE = 5000

Start = Annotated[str | None, Query(alias="from", max_length=40, description="ISO 8601.")]
End = Annotated[str | None, Query(alias="to", max_length=40, description="The first time left out.")]
Names = Annotated[list[str] | None, Query(alias="name", description="A channel or tag; give it again for more.")]
Word = Annotated[str | None, Query(max_length=100, pattern=r"^[^\x00]*$")]
Offset = Annotated[int, Query(ge=0, le=1_000_000)]
Limit = Annotated[int, Query(ge=1, le=LARGEST_PAGE)]
