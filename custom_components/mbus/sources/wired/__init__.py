"""The wired bus as a source: polling, scanning and writing to meters."""
