"""What ties the periods of a time series together."""
