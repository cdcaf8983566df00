"""Compiled inner loops. They see arrays and know no parameter's name; `forward.reference` is their plain twin.

Start with `trace`, which calls the others.
"""
