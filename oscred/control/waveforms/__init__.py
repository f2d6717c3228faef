"""The cheapest waveform, by a barrier that keeps it inside a basin."""
