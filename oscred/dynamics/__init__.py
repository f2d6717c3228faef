"""Closed equations for a model and a state: pure vector fields over complex variables."""
