"""From rows to a covariance, by a summary or by the Gram matrix. Nothing here is public."""
