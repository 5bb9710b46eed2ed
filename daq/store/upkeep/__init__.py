"""Backups, copies and thinning."""
