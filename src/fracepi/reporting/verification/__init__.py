"""A model file's claims, held against what is computed."""

from fracepi.reporting.verification.table import verify

__all__ = ["verify"]
