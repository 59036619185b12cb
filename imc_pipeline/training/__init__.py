"""Training the networks: their data, their losses and the loop."""
