"""Solves with sE − A and its transpose."""
