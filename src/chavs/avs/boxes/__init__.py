"""The residual and the functional on boxes, mode by mode."""
