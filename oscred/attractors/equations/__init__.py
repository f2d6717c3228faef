"""A steady state or a cycle as a root, both for the search and for continuation."""
