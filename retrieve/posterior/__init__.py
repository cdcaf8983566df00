"""The stored result of a run, and what can be said from it alone. Start with `posterior`."""
