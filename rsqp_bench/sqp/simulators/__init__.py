"""The same loop on a simulator, and the components of `reversed-tailored`."""
