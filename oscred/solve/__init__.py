"""One run. No other folder calls diffrax."""
