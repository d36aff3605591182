"""Posted prices: `first-come`, `exponential`, `congestion` and `index`."""
