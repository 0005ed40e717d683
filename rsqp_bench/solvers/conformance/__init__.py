"""The check that a plugin keeps the promises of its protocol."""
