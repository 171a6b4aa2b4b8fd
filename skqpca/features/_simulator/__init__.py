"""Simulates one parameterised circuit for many rows at once."""
