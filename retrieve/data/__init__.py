"""Observations: text as people save it (`table`), what its columns mean (`columns`), and the checked result."""
