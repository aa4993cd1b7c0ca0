"""The meters: a shared link layer, and one file for each family."""
