"""The wires: every call on a link has a deadline."""
