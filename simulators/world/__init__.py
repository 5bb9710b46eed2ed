"""The physics that every simulated instrument measures: sun, sky, weather and modules."""
