"""What one recording says about the parameters: the likelihood of phases, or of a mean field."""
