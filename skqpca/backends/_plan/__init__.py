"""Sizes, errors, costs and circuits of a measurement. Nothing here runs one."""
