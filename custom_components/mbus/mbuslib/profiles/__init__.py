"""The shipped profiles, one file for each manufacturer."""
