"""The profiles of a time series, from arrays, tables, CSV files and MATPOWER's scenario tables."""
