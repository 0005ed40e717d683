# The paper's theorem and its warning about the basis. Read tables/rates-by-run.md and profiles/convergence.png.
name: rates
problems: [PARABOLA, BILINEAR]
solvers:
  # On PARABOLA, with no BFGS error to hide it: 2-step against 1-step superlinear convergence.
  - name: exact-uncorrected
    extends: nocedal-overton
    hessian: exact
    line_search: unit
  - name: exact-corrected
    extends: exact-uncorrected
    correction: {use: lagrangian-fd, probe: always, damping: false}
  # On BILINEAR, x₁ is a good independent variable and x₂ a poor one.
  # On PARABOLA it is the other way round: with x₁ independent, C is singular at the solution.
  - {name: x1-nocedal-overton, extends: nocedal-overton, basis: {use: coordinate, independent: [0]}}
  - {name: x1-reversed, extends: reversed-lagrangian, basis: {use: coordinate, independent: [0]}}
  - {name: x2-nocedal-overton, extends: nocedal-overton, basis: {use: coordinate, independent: [1]}}
  - {name: x2-reversed, extends: reversed-lagrangian, basis: {use: coordinate, independent: [1]}}
  # Those two methods differ in the cross term and in the update rule. This one tells the two causes apart.
  - {name: x2-no-cross-term, extends: x2-reversed, correction: none}
tolerance: 1e-10
