"""A user's way through the integration, in the real frontend."""
