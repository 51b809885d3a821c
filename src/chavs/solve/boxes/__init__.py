"""Linear solves on boxes, where nothing is factored."""
