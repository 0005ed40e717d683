# The reduced space against the full space, with exact Hessians, on the small problems. Needs the extra ipopt.
name: exact
problems:
  - set: cutest-equality
  - set: cutest-general
solvers: [reversed-newton, full-space-newton, ipopt-exact]
metric: seconds
limits: {seconds: 10}
