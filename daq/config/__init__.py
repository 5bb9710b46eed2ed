"""The stand file, read into frozen, validated objects."""
