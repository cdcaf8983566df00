"""The file formats. Each is parsed into a `Table`, and none decides what the columns are for."""
