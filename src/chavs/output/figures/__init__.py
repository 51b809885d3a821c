"""Figures of results, for the report and for `chavs plot`."""
