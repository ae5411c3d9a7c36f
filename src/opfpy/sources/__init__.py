"""From whatever the user has to a checked network."""
