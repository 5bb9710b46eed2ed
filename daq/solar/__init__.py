"""Sun, air mass, indices, turbidity, shadowbands, planes and spectra: pure functions, no I/O."""
