"""The graph of stages, their keys, and the store that caches them."""
