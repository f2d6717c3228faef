"""What a system remembers: auxiliary variables, and the past, exactly or as a series."""
