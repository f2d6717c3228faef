"""Attractors: finding them, their stability and response, and whether a run has reached one."""
