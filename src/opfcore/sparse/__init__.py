"""Small sparse and graph routines."""
