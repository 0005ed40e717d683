"""The built-in sources of problems."""
