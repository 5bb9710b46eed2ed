"""Alerts: what is wrong or due, when that starts and ends, and how people are told."""
