"""The running daemon: clock, schedule, link workers and health."""
