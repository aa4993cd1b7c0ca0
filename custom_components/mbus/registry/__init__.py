"""Connect meters to Home Assistant's registries, translations and storage."""
