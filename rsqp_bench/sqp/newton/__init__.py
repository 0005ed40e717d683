"""The Newton system (B + ZᵀΣZ) p = right side, in the forms that suit each Hessian and basis."""
