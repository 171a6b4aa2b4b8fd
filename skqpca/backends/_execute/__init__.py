"""Executors: who answers a read-out, and the dispatcher through which all their work goes."""
