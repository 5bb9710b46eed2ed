"""Relays that connect one module at a time to a tracer."""
