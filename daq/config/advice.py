"""What is valid in a stand file, but probably not what its author expects."""

from collections.abc import Iterator
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from daq.config.stand import Stand

_ZONE_MISFIT_H = 4.0


def advice(stand: Stand) -> Iterator[str]:
    site, has = stand.site, {channel.quantity for channel in stand.channels.values()}
    if site.timezone and (offset := datetime.now(UTC).astimezone(ZoneInfo(site.timezone)).utcoffset()):
        hours = offset.total_seconds() / 3600
        misfit, mirrored = (abs((hours - sign * site.longitude / 15 + 12) % 24 - 12) for sign in (1, -1))
        if misfit > _ZONE_MISFIT_H > mirrored:
            yield f"longitude {site.longitude:g} is far from {site.timezone}; check its sign (west is negative)"
    if "ghi" in has and not has & {"dhi", "dni"}:
        yield "with no dhi or dni channel, `clear_sky` is a weaker test on global irradiance alone"
    if not stand.modules:
        return
    if "clear_sky" not in stand.gates.off:
        if not has & {"ghi", "dni"}:
            yield 'with no ghi or dni channel the sky is unknown, so nothing is swept; set gates.off = ["clear_sky"]'
        elif max(stand.sampling.interval_s, *_sky_cadences_s(stand), 0) > 60:
            yield "`clear_sky` needs irradiance at least once a minute, so nothing is swept; shorten the interval"
    for name, module in stand.modules.items():
        if not stand.channels_for("poa_global", module.plane):
            yield f"no sensor lies in the plane of {name}, so its irradiance is Klucher's estimate from ghi and dhi"
    if stand.gates.off:
        yield f"with the gate {stand.gates.off[0]} off, every sweep is graded `ungated` and left out of statistics"


def _sky_cadences_s(stand: Stand) -> list[float]:
    names = [name for quantity in ("ghi", "dhi", "dni") for name in stand.channels_for(quantity)[:1]]
    return [stand.cadence_s(stand.sources[name].instrument) for name in names if name in stand.sources]
