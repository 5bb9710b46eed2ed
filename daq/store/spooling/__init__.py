"""The durable local spool in front of PostgreSQL."""
