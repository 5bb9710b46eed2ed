"""Users' CSV and TOA5 files, into the database."""
