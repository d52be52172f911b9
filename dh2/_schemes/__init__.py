"""The two ways to choose boxes, admissible blocks and bases."""
