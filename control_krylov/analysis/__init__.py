"""Norms, responses, comparison and closed-loop checks of large models."""
