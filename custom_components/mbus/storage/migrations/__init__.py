"""Readers of the formats that earlier releases stored. No other code knows them."""
