"""The transports that connect a master to the bus."""
