"""Readings to calibrated, checked and tagged samples."""
