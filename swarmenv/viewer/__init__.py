"""`swarmenv watch` and `swarmenv play`: programs that drive an environment, in a window or as a recording.

Each game has a module of its own name, which offers three things: `STAGING`, its pace and keys;
`default_defender(options)`, the policy to watch; and `Play`, a person's controls and score.
"""
