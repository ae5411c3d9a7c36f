"""Controls that cannot move freely: discrete positions, and a limit on how many move."""
