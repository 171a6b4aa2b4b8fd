"""The read-out by one ancilla: moments from Hadamard tests, and the filter as their sum."""
