"""What `python -m skqpca` runs, prints and draws."""
