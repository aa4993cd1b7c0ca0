"""Radio receivers: one I/O-free driver for each model, and the listener."""
