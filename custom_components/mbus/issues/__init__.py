"""Repair issues, and the detection of meters that need the user's attention."""
