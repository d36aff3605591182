"""`auction` and `vcg`: buying a route from relays whose costs are private."""
