"""Finds every mistake in a network before a kernel sees it."""
