"""A seeded run of bad luck, for long tests."""

import random
from collections.abc import Collection, Mapping, Sequence

from simulators.faults import CURVE_FAULTS, KINDS, REPLY_FAULTS, VALUE_FAULTS, Fault

PASSING_KINDS = ("silent", "stall", "unplug", *REPLY_FAULTS, *VALUE_FAULTS, *CURVE_FAULTS)
"""Faults that a daemon can tell from good data at once, and that end by themselves."""

_WAIT_FOR_A_SWEEP_S = 86400.0
_SPELL_KINDS = ("silent",)


def random_faults(
    targets: Mapping[str, Sequence[str]],
    duration_s: float,
    *,
    seed: int = 0,
    per_day: float = 4.0,
    longest_s: float = 600.0,
    kinds: Collection[str] = PASSING_KINDS,
) -> list[Fault]:
    """Faults at random times. Every kind that has a target comes once before any comes again.

    `targets` lists the names of each sort: link, instrument, tracer, logger, channel and module. A fault lasts from a
    tenth of `longest_s` to all of it, or strikes up to three times; a tracer's waits up to a day for its sweep.
    """
    rng = random.Random(seed)
    victims = {kind: [name for sort in KINDS[kind].targets for name in targets.get(sort, ())] for kind in sorted(kinds)}
    possible = [kind for kind, names in victims.items() if names]
    faults: list[Fault] = []
    deck: list[str] = []
    for after_s in sorted(
        rng.uniform(0, duration_s) for _ in range(round(per_day * duration_s / 86400) * bool(possible))
    ):
        deck = deck or rng.sample(possible, len(possible))
        kind = deck.pop()
        lasts_s, count = rng.uniform(0.1, 1) * longest_s, None
        if kind in CURVE_FAULTS:
            lasts_s, count = _WAIT_FOR_A_SWEEP_S, 1
        elif KINDS[kind].countable and kind not in _SPELL_KINDS:
            lasts_s, count = longest_s, rng.randint(1, 3)
        faults.append(Fault(kind, rng.choice(victims[kind]), after_s=after_s, duration_s=lasts_s, count=count))
    return faults
