"""The tables that ship with the package, and the public ones that can be downloaded."""
