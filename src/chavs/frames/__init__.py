"""Written fields as functions again, which need no solver."""
