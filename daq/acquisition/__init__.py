"""Getting readings on time: the clock, the schedule, link workers, and the health of instruments."""
