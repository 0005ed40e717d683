name: format-1
problems: [HS7, HS39, BT9, HS40, HS77, HAGER2]
solvers: [coleman-conn, nocedal-overton, reversed-lagrangian, reversed-gradient, multiplier-free]
