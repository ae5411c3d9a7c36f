"""MATPOWER's `.m` and `.mat` files."""
