"""`swarmenv watch` and `swarmenv play`: programs that drive an environment, in a window or as a recording.

A game's "viewer" (see `swarmenv.register_game`) offers three things: `STAGING`, its pace and keys;
`default_defender(options)`, the policy to watch; and `Play`, a person's controls and score. `generic` is an example.
"""

from swarmenv.viewer.showing import show

__all__ = ["show"]
