"""The power flows of many outages of one operating point."""
