"""Marching in time, one slab after another."""
