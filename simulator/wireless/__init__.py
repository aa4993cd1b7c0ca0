"""Wireless M-Bus: radio meters, the channel and its receivers."""
