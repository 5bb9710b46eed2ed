"""Links to instruments, and one driver an instrument."""
