"""Segmented images, as masks of a grid."""
