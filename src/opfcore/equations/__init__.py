"""The power equations and their derivatives."""
