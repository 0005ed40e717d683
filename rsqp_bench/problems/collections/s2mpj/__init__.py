"""CUTEst through its S2MPJ translation, with a batched evaluator."""
