"""`qos`: delay and jitter bounds, and where selfish users settle."""
