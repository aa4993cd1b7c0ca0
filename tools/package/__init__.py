"""Builds the release packages, and checks their installation."""
