"""Meshes: boxes, files, boundary parts, refinement and the share of each rank."""
