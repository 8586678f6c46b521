"""Shapes, text and colours. Nothing here knows of any game."""
