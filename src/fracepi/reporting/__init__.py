"""The report of a whole study, and checks of printed claims."""

from fracepi.reporting.result import report
from fracepi.reporting.verification import verify

__all__ = ["report", "verify"]
