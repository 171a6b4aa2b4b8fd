"""Circuits through any Qiskit Sampler."""
