"""Which gate held, hour by hour."""

import pandas as pd

from daq.sweeping.gate import TITLES
from daq.times import DAY_MS, HOUR_MS
from daq.web.figures.style import BLUE, GREEN, ORANGE, PURPLE, RED, Figure, axis, bars, figure
from daq.web.figures.timelines import time_axis
from daq.web.spans import Span
from daq.web.zone import Zone

_COLOURS = {
    "open": GREEN,
    "interval": "#8fd0b8",
    "clear_sky": "#7fa8cf",
    "stability": ORANGE,
    "irradiance": "#e8cf8a",
    "grade": PURPLE,
    "mismatch": BLUE,
    "temperature": "#e08d80",
    "tracer": RED,
    "incidence": "#c5ccd4",
    "elevation": "#e4e8ec",
}
_LABELS = {
    "open": "none: all open",
    "interval": "between sweeps",
    "clear_sky": "sky not known to be clear",
    "stability": "unsteady light",
    "irradiance": "too little light",
    "elevation": "sun too low",
}
"""What was wrong, where the gate's own name would read as the opposite."""
_LONGEST_AS_BARS_MS = 4 * DAY_MS


def holds_figure(zone: Zone, span: Span, holds: pd.DataFrame) -> Figure | None:
    """Minutes in each hour; over more than a few days, the gate that held longest in each hour of each day."""
    if holds.empty:
        return None
    minutes = holds.pivot(index="time", columns="gate", values="duration_s") / 60
    minutes = minutes[[gate for gate in _COLOURS if gate in minutes]]
    if span.length_ms > _LONGEST_AS_BARS_MS:
        return _carpet(zone, span, minutes)
    hour = {"offset": 0, "width": HOUR_MS, "hovertemplate": "%{x|%H:%M}: %{y:.1f} min"}
    traces = [bars(_label(gate), zone.axis(minutes.index), minutes[gate], _COLOURS[gate], **hour) for gate in minutes]
    for trace in traces:
        trace["marker"]["line"] = {"color": "white", "width": 1}
    yaxis = axis("minutes", range=[0, 60], dtick=15, fixedrange=True)
    return figure(traces, 270, xaxis=time_axis(zone, span), yaxis=yaxis, barmode="stack")


def _label(gate: str) -> str:
    return _LABELS.get(gate) or TITLES[gate].split(": ")[-1].lower()


def _carpet(zone: Zone, span: Span, minutes: pd.DataFrame) -> Figure:
    gates, walls = list(minutes), zone.wall_times(minutes.index)
    longest = minutes.fillna(0).to_numpy().argmax(axis=1)
    cells = pd.DataFrame({"day": walls.normalize(), "hour": walls.hour, "gate": longest})
    days = pd.date_range(cells["day"].min(), cells["day"].max())
    grid = cells.groupby(["hour", "day"])["gate"].first().unstack().reindex(index=range(24), columns=days)
    scale = [[(place + edge) / len(gates), _COLOURS[gate]] for place, gate in enumerate(gates) for edge in (0, 1)]
    carpet = {
        "type": "heatmap",
        "x": days.strftime("%Y-%m-%d 12:00").tolist(),
        "y": [hour + 0.5 for hour in range(24)],
        "z": [[None if pd.isna(place) else int(place) for place in row] for row in grid.to_numpy().tolist()],
        **{"zmin": -0.5, "zmax": len(gates) - 0.5, "colorscale": scale, "showscale": False, "hoverinfo": "x"},
    }
    keys = [bars(_label(gate), [None], [0], _COLOURS[gate]) for gate in gates]
    yaxis = axis("hour of the day", range=[0, 24], dtick=6, fixedrange=True)
    return figure([carpet, *keys], 320, xaxis=time_axis(zone, span), yaxis=yaxis)
