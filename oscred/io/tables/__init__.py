"""Tables as people save them: text, workbooks and arrays. Nothing here imports JAX."""
