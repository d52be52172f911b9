"""All that knows the shape of an element: reference rules, shape functions, and the integrals over flat elements."""
