"""Blocks of rows, in memory or on a cluster."""
