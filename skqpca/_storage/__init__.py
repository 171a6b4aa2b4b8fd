"""The stored format of fitted models, and its migrations."""
