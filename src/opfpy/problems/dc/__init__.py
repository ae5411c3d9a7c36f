"""The DC model: what stands in for the AC network in an OPF."""
