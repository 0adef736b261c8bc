"""Meshes, images, heads, and their registration. Lengths are in metres throughout."""
