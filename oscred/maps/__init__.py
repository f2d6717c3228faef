"""Scans, basin maps and basin fractions."""
