"""One steady state or cycle: where it lies, how stable it is and how well it is known."""
