"""From the rows that a detector is given to its limit. Nothing here is public."""
