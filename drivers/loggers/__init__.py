"""Dataloggers, whose stored records are fetched after the fact."""
