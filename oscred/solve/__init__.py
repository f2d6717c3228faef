"""The one place that calls diffrax: single runs, blocks, cores and devices."""
