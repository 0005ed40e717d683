name: format-6
problems: [HS7, HS35, HS71, HS77]
solvers: [reversed-lagrangian, slsqp, {name: pounce, executable: pounce}]
