"""Reading and checking cases. Nothing here imports DOLFINx, so mistakes are reported at once."""
