"""pandapower nets as networks, and solutions back into them."""
