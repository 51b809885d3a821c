"""What the method asks of a finite element space, and what it builds on any such space."""
