"""What a model is: its conditions, mirrors and sources, and which fluid each of its surfaces faces."""
