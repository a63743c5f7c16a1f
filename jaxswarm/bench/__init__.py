"""`jaxswarm bench`: whether a device gives what the CPU gives, and how fast."""
