"""Loops in C that use the processor's vector instructions, each with a twin in NumPy."""
