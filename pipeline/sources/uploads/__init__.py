"""The gateways' logs: which sensor was heard by which gateway, and when."""
