"""One curve: how it is followed, where its tests change sign, and what is measured on it."""
