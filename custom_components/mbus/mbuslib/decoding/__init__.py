"""Decode records to readings, by the standard and then by a profile. No I/O."""
