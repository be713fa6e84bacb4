"""What the commands do: each builds a flowgraph, runs it and sums it up."""
