"""Thresholds from a measurement. Nothing here is public."""
