"""`lithogen.volumes`: each member's bulk, net and pore volume, and its oil in place."""
