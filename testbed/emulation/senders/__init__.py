"""UDP and TCP between the hosts of an emulated network."""
