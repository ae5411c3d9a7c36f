"""Files to plain MATPOWER case dicts, and back. Nothing here knows of a `Network`."""
