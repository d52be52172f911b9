"""The error that a mesh and an order leave: estimating it, and refining until it is small enough."""
