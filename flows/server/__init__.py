"""Finding, starting and sharing a Prefect server."""
