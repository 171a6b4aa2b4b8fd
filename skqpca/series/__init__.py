"""Rows in time order: from raw readings to a smoothed statistic."""
