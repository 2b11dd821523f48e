"""Vector kernels: one source in `source/`, built once per instruction set."""
