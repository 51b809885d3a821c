"""What the command line and the Python interface both call: run, check, sweep, fit and plot."""
