"""The traced program of one point, loops included, as one function of machine code.

`_translation` turns a jaxpr into a `Graph` of operations on single numbers, and `_llvm` writes that
down for any number of lanes. `_cpu` runs it across SIMD lanes, and `_cuda` with a thread for each
point. `_primitive` makes it an operation of JAX.
"""
