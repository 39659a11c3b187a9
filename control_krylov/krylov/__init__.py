"""Bases, residuals and shift choice, on arrays."""
