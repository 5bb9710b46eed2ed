"""I-V curve parameters, translations and fits: pure functions, no I/O."""
