"""One module per stage, each with typed inputs and a typed result."""
