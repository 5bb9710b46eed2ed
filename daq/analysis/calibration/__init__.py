"""Calibration constants from a stand's own data."""
