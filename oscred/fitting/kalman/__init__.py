"""The likelihood of oscillators with frequencies of their own, by a Kalman filter for each."""
