"""A recipe's defender has the recipe's name, and its attacker is RECIPE-attacker."""

_ATTACKER = "-attacker"


def policy_name(recipe: str, role: str) -> str:
    """The name of the policy that a recipe trains for a role."""
    return recipe + _ATTACKER if role == "attacker" else recipe


def recipe_name(policy: str) -> str:
    """The name of the recipe that trained a policy."""
    return policy.removesuffix(_ATTACKER)
