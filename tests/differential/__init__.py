"""Seeded histories whose results `scripts/differential` compares between two trees.

Nothing here imports the integration, and no Python name reaches the output, so a
refactoring cannot change the results.
"""
