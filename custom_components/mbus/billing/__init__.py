"""Building-wide features across all buses: the meter list and statements."""
