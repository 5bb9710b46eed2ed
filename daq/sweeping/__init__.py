"""Gates, grades and the sweep sequence."""
