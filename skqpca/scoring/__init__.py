"""Everything that a calibrated model says of a row. Nothing here is public."""
