"""Installs each package into a real Home Assistant, and reads a meter with it."""
