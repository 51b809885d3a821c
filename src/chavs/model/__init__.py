"""What is solved: fields, their laws, walls, initial values and typical sizes."""
