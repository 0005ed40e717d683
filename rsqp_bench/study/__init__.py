"""From a study file to stored runs: config, plan, execution and the store."""
