"""What a window needs from pygame and from the process that it is in."""
