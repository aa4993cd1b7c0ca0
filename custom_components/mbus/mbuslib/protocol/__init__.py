"""Parsing of frames, telegrams and records, and encoding of commands. No I/O."""
