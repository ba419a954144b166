"""What a stage is, the stages that several estimands share, and the graph that they make."""
