# Filter, penalty or trust region, with all else equal?
name: globalisation
problems:
  - set: cutest-equality
solvers:
  - {name: penalty, extends: reversed-lagrangian, correction: none, penalty: {use: relaxed, norm: 2}}
  - {name: paper-penalty, extends: penalty, penalty: multiplier}
  - {name: filter, extends: penalty, line_search: filter}
  - {name: trust-region, extends: penalty, mechanism: trust-region}
  - {name: trust-region-filter, extends: trust-region, line_search: filter}
  - byrd-omojokun
  - {name: lagrangian-filter, extends: reversed-lagrangian, line_search: filter}
limits: {seconds: 10}
