"""The physics: equations, free energies, walls and initial fields."""
