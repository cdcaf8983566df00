"""From a sampler's samples to a `Posterior`: predictions, derived quantities and warnings. Start with `assemble`."""
