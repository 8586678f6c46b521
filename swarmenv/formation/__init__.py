"""The formation game: its class, scripted policies, scores, picture, viewer and kernels."""
