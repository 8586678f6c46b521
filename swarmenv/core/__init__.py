"""What every game is made of: the `Game` class, options, the catalog of IDs, seeds and actions."""
