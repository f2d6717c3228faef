"""Measurements over time: signals, events, phases and mean fields."""
