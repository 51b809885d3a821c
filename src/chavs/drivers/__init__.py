"""The loops: marching, convergence studies, tracking and fitting. They yield events."""
