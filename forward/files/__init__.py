"""Reading text and HDF5 files, and the units that they state."""
