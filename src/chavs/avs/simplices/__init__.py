"""The residual and the functional on simplices, cell by cell."""
