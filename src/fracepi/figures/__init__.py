"""Draws plain arrays and tables, for every `.plot()`. Knows no model."""
