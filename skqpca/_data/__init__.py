"""Blocks of rows, in memory or on a cluster, and the linear algebra that all layers share."""
