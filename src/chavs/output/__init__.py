"""Everything that is written or printed. Files are touched by rank 0 alone."""
