"""Safe numerics for small, dense models."""
