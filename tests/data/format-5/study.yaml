name: format-5
problems: [HS7, HS35, HS71, HS77]
variations: [original, no-derivatives]
solvers: [reversed-lagrangian, slsqp]
