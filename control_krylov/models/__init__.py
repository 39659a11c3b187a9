"""Sparse models, their input checks and the gallery."""
