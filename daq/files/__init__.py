"""Users' text files, read as people really save them."""
