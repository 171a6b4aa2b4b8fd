"""The swap circuit's statistics, without running it."""
