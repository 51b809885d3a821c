"""Solving a case on finer and finer meshes until its error is below the stated accuracy."""
