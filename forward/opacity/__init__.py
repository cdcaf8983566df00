"""Opacities: from the files that a user names to absorbers on the model's one wavelength grid.

`loading` decides which tables a planet needs, and `catalog` finds them. A module for each format (`hdf5`, `nemesis`,
`exotransmit`, `hitran`, `bundled`) reads them as `tables`. `segments` chooses the wavelength grid, and `absorbers`
brings each table onto it. `continuum` and `particles` compute the opacities that need no table.
"""
