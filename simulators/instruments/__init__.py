"""One wire-level simulator an instrument."""
