"""Initial fields from files: earlier runs, arrays, images and tables."""
