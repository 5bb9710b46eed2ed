"""`pvstand check`."""

from typing import Annotated

import typer

from daq.cli.common import SET_UP, DatabaseUrl, StandPath, console, number, read_stand, table

PANEL = SET_UP


def command(
    stand_path: StandPath,
    offline: Annotated[bool, typer.Option("--offline", help="Only validate the file.")] = False,
    database: DatabaseUrl = None,
) -> None:
    """Validate the stand file, then identify and read each instrument once."""
    from daq.config.advice import advice

    stand = read_stand(stand_path, database)
    if any(module.spectral_response for module in stand.modules.values()):
        from daq.sweeping.spectral import check_spectral_responses

        check_spectral_responses(stand)
    counts = {"instrument": len(stand.instruments), "channel": len(stand.channels), "module": len(stand.modules)}
    summary = ", ".join(f"{count} {kind}{'s' * (count != 1)}" for kind, count in counts.items())
    place = f'"{stand.site.name}" at {stand.site.latitude:g}, {stand.site.longitude:g}'
    print(f"{stand_path.name} is valid: {place}; {summary}.")
    for line in advice(stand):
        print(f"Note: {line}")
    if offline or not stand.instruments:
        return

    from daq.daemon.checkup import check_instruments

    checkup = check_instruments(stand)
    instruments, channels = (
        table("Instrument", "State", "Details"),
        table("Channel", ">Value", "Unit", ">Raw", "", "Flags"),
    )
    for name, (healthy, details) in checkup.instruments.items():
        instruments.add_row(name, "ok" if healthy else "FAILED", details, style=None if healthy else "red")
    for name, source in stand.sources.items():
        value, raw, unit = checkup.row[name], checkup.row[f"{name}_raw"], stand.channels[name].value_unit
        channels.add_row(name, number(value, ".6g"), unit, number(raw, ".6g"), source.raw_unit, checkup.flags_of(name))
    console().print("", instruments, "", channels)
    if not checkup.passed:
        raise typer.Exit(1)
