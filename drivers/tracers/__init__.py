"""Instruments that sweep a module's I-V curve."""
