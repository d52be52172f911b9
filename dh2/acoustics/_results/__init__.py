"""What is read from a solved model."""
