"""Runs under a piecewise constant input, and the gradient of a cost by every piece.

This is the discrete adjoint method. The steps y_{n+1} = Φ(y_n, u) are written on a tape, and a cost
J = Σ ℓ(y_n) is differentiated by going back through them with the costate λ_n = ∂J/∂y_n:

    λ_n = (∂Φ/∂y)ᵀ λ_{n+1} + ∂ℓ/∂y,    ∂J/∂u = Σ_n (∂Φ/∂u)ᵀ λ_{n+1}.

The gradient costs about three runs, whatever the number of pieces or of variables. Both ways are
loops in one kernel, which diffrax's adjoints cannot be. See Griewank and Walther, Evaluating
Derivatives (2008), https://doi.org/10.1137/1.9780898717761.

`_controlled` says what is run, `_steps` takes one step forwards or back, and `_recorder` loops.
"""
