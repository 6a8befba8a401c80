"""The Gaussian filters where noise is learned."""
