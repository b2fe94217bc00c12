"""Tables of cities, gateways and PoPs."""
