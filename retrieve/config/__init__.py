"""From a TOML file to the forward model's objects and one vector of free parameters."""
