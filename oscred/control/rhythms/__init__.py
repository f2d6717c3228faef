"""The waveforms of least energy that entrain a rhythm, or shift it."""
