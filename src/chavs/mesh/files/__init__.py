"""Mesh files: their formats, and how what they hold is checked and made into a grid."""
