"""What every other folder builds on: constants, errors, compilation, interpolation and fittable numbers."""
