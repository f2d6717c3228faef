"""Newton's method, bisection, linear solvers and optimisers. None knows of oscillators."""
