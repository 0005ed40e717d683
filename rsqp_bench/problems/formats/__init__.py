"""Models written for other systems: AMPL, Pyomo and CasADi."""
