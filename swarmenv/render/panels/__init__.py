"""The parts of a frame that several games use."""
