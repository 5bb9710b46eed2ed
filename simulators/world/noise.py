"""Randomness as a function of a key and a time, so that the order of calls never matters."""

import hashlib

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_MASK = 2**64 - 1
_STRIDE, _MIX_1, _MIX_2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # SplitMix64
_SPREAD_OF_FOUR_WORDS = 65536 / 3**0.5


def noise_key(*parts: object) -> int:
    """A 64-bit key that names one stream of noise, the same in every process."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())


def jitter(key: int, time_s: float) -> float:
    """White noise, nearly normal, with a standard deviation of 1 and a new value each millisecond."""
    bits = (key + round(time_s * 1000) * _STRIDE) & _MASK
    bits = (bits ^ bits >> 30) * _MIX_1 & _MASK
    bits = (bits ^ bits >> 27) * _MIX_2 & _MASK
    bits ^= bits >> 31
    total = (bits & 65535) + (bits >> 16 & 65535) + (bits >> 32 & 65535) + (bits >> 48)
    return (total - 2 * 65535) / _SPREAD_OF_FOUR_WORDS


def drift(key: int, time_s: Floats, scale_s: float) -> Floats:
    """Smooth noise between -1 and 1 that takes a new direction every `scale_s`. `time_s` must ascend."""
    position = time_s / scale_s + key % 1000 / 1000
    knot = np.floor(position).astype(np.int64)
    heights = _uniform(key, np.arange(knot[0], knot[-1] + 2))
    before, after = heights[knot - knot[0]], heights[knot - knot[0] + 1]
    return np.asarray(before + (after - before) * smoothstep(position - knot))


def smoothstep(x: Floats) -> Floats:
    """0 below 0, 1 above 1, and an S-curve between."""
    x = np.clip(x, 0.0, 1.0)
    return x * x * (3 - 2 * x)


def _uniform(key: int, index: NDArray[np.int64]) -> Floats:
    bits = np.uint64(key) + index.astype(np.uint64) * np.uint64(_STRIDE)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(_MIX_1)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(_MIX_2)
    return np.asarray((bits ^ bits >> np.uint64(31)) / 2.0**63 - 1)
