"""DataFrames as the analysis commands print them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def json_rows(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """Rows for `print_json`, with times in ISO 8601."""
    times = {name: frame[name].dt.strftime("%Y-%m-%dT%H:%M:%SZ") for name in frame.select_dtypes("datetimetz")}
    rows: list[dict[str, Any]] = frame.assign(**times).to_dict("records")
    return rows
