"""The Markov game: its class, scripted policies, solvers, scores, picture, viewer and kernels."""
