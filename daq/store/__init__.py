"""The database: tables, writing and reading."""
