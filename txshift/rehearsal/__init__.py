"""`txshift simulate study.yaml`: the analysis tried on simulated trials that are shaped like the user's own."""
