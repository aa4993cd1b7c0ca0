"""Import stored values into statistics, and continue or correct statistics."""
