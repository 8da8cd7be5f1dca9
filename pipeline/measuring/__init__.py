"""What the gateways really heard: for the question `measure`, and for every published day."""
