"""Reading what users write, and writing without loss."""
