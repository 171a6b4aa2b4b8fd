"""Read-outs: which circuits a probe goes through, and what their outcomes mean."""
