"""The numerical kernels behind opfpy: arrays in, arrays out. Private; its names may change in any release."""
