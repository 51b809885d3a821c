"""What any parallel program needs: ranks, signals, timing and HDF5 files."""
