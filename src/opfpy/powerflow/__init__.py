"""One power flow, or one for each outage."""
