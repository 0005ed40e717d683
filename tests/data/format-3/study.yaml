name: format-3
problems: [HS7, HS35, HS71, HS77]
solvers: [reversed-lagrangian, reversed-newton, slsqp]
