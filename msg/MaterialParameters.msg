# A homogeneous, isotropic material and its friction against the table.

string MODEL_NEO_HOOKEAN="neo_hookean"  # Elastic
string MODEL_PLASTICINE="plasticine"    # Fixed corotated, with von Mises yield

string model            # One of MODEL_*
float64 youngs_modulus  # Pa. It scales with the density: motion shows only their ratio
float64 poisson_ratio   # No unit
float64 yield_stress    # Pa, of the deviator's norm: uniaxial is 1.22 times it. +inf if elastic
float64 friction        # Coulomb coefficient against the table, no unit
float64 damping_time    # s; the viscous stress is damping_time * 2 mu * sym(grad v)
float64 density         # kg/m^3
bool density_assumed    # No unit. True when the mass is unknown. The intervals then cover that

Interval youngs_modulus_interval  # Pa
Interval poisson_ratio_interval   # No unit
Interval yield_stress_interval    # Pa
Interval friction_interval        # No unit
Interval damping_time_interval    # s
