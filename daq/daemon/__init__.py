"""The running daemon: what one tick does, its status, and how other processes reach it."""
