"""What the pages, the API and the report read from the database."""
