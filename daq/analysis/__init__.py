"""Results over time: these modules read the store and return tables."""
