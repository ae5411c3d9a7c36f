"""What a time series finds, and the ways to save and show it."""
