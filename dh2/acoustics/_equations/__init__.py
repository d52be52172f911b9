"""The unknowns of a model, and its boundary integral equations at one frequency."""
