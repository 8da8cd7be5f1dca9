"""A stand-in for the city's feeds, on loopback, for the demo and the tests."""
