"""The sky over time: days, sums, planes and soiling."""
