"""The preventive SCOPF of the DC model, in which a limit after an outage is one exact row."""
