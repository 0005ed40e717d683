"""The filter of Wächter and Biegler (2006): its rule, its line search and its restoration phase."""
