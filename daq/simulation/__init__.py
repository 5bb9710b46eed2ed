"""Runs a stand against the simulators."""
