"""From the scores of normal rows to a limit. Nothing here is public."""
