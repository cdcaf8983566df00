"""Opacity tables: finding them (`catalog`), reading each format, and packing them for the kernels (`packing`)."""
