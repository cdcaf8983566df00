"""Physical constants in SI units: CODATA 2018, and the nominal values of IAU 2015 Resolution B3."""

BOLTZMANN = 1.380649e-23  # J/K
ATOMIC_MASS = 1.66053906660e-27  # kg
JUPITER_RADIUS = 7.1492e7  # m, at the equator
JUPITER_GM = 1.2668653e17  # m^3/s^2
SOLAR_RADIUS = 6.957e8  # m
ASTRONOMICAL_UNIT = 1.495978707e11  # m
LIGHT_DAY = 2.59020683712e13  # m
BAR = 1e5  # Pa

# The Planck function is FIRST_RADIATION / (λ^5 (exp(SECOND_RADIATION / λT) - 1)) W m^-2 sr^-1 µm^-1, for λ in µm.
FIRST_RADIATION = 1.191042972e8  # 2hc^2, in W µm^4 m^-2 sr^-1
SECOND_RADIATION = 14387.76877  # hc/k, in µm K
