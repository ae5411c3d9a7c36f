"""Reading text files."""
