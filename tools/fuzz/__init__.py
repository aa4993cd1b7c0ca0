"""A fuzzer that feeds malformed input to every parser."""
