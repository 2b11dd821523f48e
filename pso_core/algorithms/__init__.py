"""The search algorithms. `registry.py` lists them."""
