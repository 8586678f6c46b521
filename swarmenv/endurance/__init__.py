"""Endurance: its class, scripted policies, solver, scores, picture, viewer and kernels."""
