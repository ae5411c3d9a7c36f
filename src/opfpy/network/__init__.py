"""The data model: tables, the network, what can have a limit, islands, and validation."""
