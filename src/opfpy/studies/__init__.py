"""Things made of several solves."""
