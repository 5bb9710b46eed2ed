"""Modules over time: coefficients, curve shapes and degradation."""
