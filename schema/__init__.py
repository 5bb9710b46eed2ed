"""The versioned definition of the database. It installs as `daq.schema`, and is read as files, not imported."""
