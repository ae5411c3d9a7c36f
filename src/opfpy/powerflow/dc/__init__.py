"""The power flow and the contingency analysis of the DC model."""
