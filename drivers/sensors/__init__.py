"""Instruments that are polled for present values."""
