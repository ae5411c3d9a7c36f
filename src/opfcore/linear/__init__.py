"""Ordering and factorising a symmetric matrix of blocks."""
