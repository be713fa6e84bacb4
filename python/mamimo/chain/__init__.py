"""What all receivers share, and the one function that makes a chain of their stages."""
