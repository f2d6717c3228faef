"""What is followed: each file has the equations of one kind of curve."""
