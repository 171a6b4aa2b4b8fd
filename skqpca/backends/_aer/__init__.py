"""Circuits on Qiskit Aer."""
