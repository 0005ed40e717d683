"""`rsqp-bench tune`: a search over components on some problems, checked on the others."""
