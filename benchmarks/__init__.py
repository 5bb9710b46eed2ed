"""Each benchmark measures pvstand beside its baseline, in one run. Linux only."""
