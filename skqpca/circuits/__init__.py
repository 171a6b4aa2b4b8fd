"""Part of skqpca."""
