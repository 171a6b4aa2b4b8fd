"""From rows to a covariance, by moments or by the Gram matrix. Nothing here is public."""
