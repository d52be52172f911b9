"""The container format, and the meshes and operators stored in it."""
