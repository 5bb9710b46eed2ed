"""The pvstand command."""
