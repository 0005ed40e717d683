name: format-2
problems: [HS7, HS39, HS42, HS77]
variations: [original, {use: scaled-variables, spread: 1e4}]
solvers: [reversed-lagrangian, slsqp]
