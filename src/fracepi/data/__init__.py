"""Surveillance files to series. Knows no model."""

from fracepi.data.periods import reporting_periods
from fracepi.data.plain import read_table
from fracepi.data.series import read_series

__all__ = ["read_series", "read_table", "reporting_periods"]
