"""Samples a cheap surrogate of the model, and corrects the result by importance sampling. Start with `run`."""
