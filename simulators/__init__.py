"""A simulated sky, modules, and instruments that speak their real protocols."""
