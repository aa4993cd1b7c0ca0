"""The simulator and a real Home Assistant, set up as a user would."""
