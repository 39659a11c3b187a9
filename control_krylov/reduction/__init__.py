"""The reduction methods and what they share."""
