"""Measures the integration through Home Assistant, against the simulator."""
