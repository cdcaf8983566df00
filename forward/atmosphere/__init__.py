"""Columns of gas: their temperature, chemistry and clouds, and their hydrostatic structure.

`temperature`, `chemistry` and `clouds` describe a region. `regions` turns that description and a parameter vector into
profiles, with the help of `temperature_formulae`, `mixing_ratios` and `equilibrium`. `column` puts those profiles in
hydrostatic equilibrium, which gives the layers that radiative transfer needs. `species` knows the gases' formulae.
"""
