"""Reads a measured sky for the simulators to replay."""

from pathlib import Path

from daq.config.quantities import QUANTITIES
from daq.errors import InputError
from daq.files.table import read_table
from daq.files.times import read_times
from simulators.errors import SimulationError
from simulators.world.measured_sky import COLUMNS, MeasuredSky
from simulators.world.skies import SKY_NAMES, SeededSky, Sky
from simulators.world.sun import Site

MAX_BYTES = 200_000_000
_IRRADIANCE_LIMITS = (-50.0, 2500.0)


def load_sky(sky: str | Path, site: Site, seed: int) -> Sky:
    """A seeded sky by its name, or a measured one from its file."""
    if sky in SKY_NAMES:
        return SeededSky(str(sky), site, seed)
    if not Path(sky).exists():
        raise InputError(f"{sky} is neither a file nor a sky's name; choose {', '.join(SKY_NAMES)}, or a CSV file")
    table = read_table(sky, MAX_BYTES)
    columns = {}
    for name in COLUMNS:
        if column := table.find(name):
            quantity = QUANTITIES[name]
            values = table.numbers(column, quantity.unit)
            lowest, highest = _IRRADIANCE_LIMITS if quantity.unit == "W/m²" else (quantity.lowest, quantity.highest)
            values[(values < lowest) | (values > highest)] = float("nan")  # the station's fault, not its weather
            columns[name] = values
    try:
        return MeasuredSky(read_times(table) / 1000, columns, site, seed)
    except SimulationError as error:
        raise InputError(f"{sky}: {error} Its columns are {table.list_columns()}.") from None
