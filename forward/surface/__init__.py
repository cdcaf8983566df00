"""Which columns of gas a planet has, where they lie, and how much of each is seen.

`base` defines what every kind of surface offers. The kinds are `bands`, `map` and `grid`. `orbit` says which face the
planet shows at a given moment, and `eclipse` how much of that face the star hides.
"""
