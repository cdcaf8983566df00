"""A whole run, from a config to a folder of results. Start with `runner`.

`manifest` decides whether a folder's run is begun, resumed or refused, by the `fingerprint` of its inputs.
`checkpoints` saves the sampler's state, and `progress` prints how it is going.
"""
