"""Radiative transfer: from columns of gas to their emergent intensities, reflectances and area in transit.

Start with `trace`, which lists the steps and calls a compiled kernel for each. The kernels see arrays alone, and know
no parameter's name.

    fast                      runs `trace` from Python, over threads, segments of the spectrum and patchy clouds
    tables, packing           how opacities lie in memory, and the code that lays them out
    depth                     optical depths of cross-sections, collision pairs, haze and clouds
    ktables                   correlated-k gases with random overlap
    transit                   slant optical depths, and the area that blocks the star
    rays, emission            thermal emission along a fixed set of rays
    scattering, streams,      multiple scattering and reflection, by four streams with delta-M scaling
      layer_matrices
    simd, elementary          the vector type in which the kernels are written, and its exponential and arccosine
    plain, plain_scattering   the same physics in float64 numpy, against which the kernels are tested
    sampled_wavelengths       a few monochromatic samples of a band, for the surrogate model
"""
