"""Options as attributes that can be read, and that refuse a value which would have no effect."""

from dataclasses import replace
from typing import Any, NoReturn

from swarmenv.core.options import EnvOptions, Options, plain

WRITABLE = ("max_cycles", "render_mode")


def refuse(name: str) -> NoReturn:
    """Raise the error for setting something that is fixed when an environment is made."""
    advice = 'use reset(options={"sketch": ...})' if name == "sketch" else f"make another with {name}=..."
    raise AttributeError(f"{name} cannot be set on an environment: {advice}")


def _fixed(name: str) -> property:
    return property(
        lambda env: getattr(env.options, name), lambda env, value: refuse(name), doc=f"The option `{name}`."
    )


class FixedOptions:
    """Gives a class with `options` an attribute for each of them."""

    @property
    def options(self) -> Options:
        """The options that the environment was made with."""
        raise NotImplementedError

    @property
    def _play_options(self) -> tuple[str, dict[str, Any]]:
        """The ID, and the options that are neither a view nor a variant. A worker can send these without the class."""
        options = self.options
        names = "preset", "sketch", "n_defenders", "n_attackers", "max_cycles", "defender_action"
        return options.env_id, {name: getattr(options, name) for name in names} | dict(options.own)


for _name in EnvOptions.__annotations__:
    if _name not in WRITABLE:
        setattr(FixedOptions, _name, _fixed(_name))


class PlainSpec:
    """Gives an environment a Gymnasium `spec` whose options are plain data, so that `to_json` works."""

    @property
    def spec(self) -> Any:
        """What `gymnasium.make` made the environment from."""
        return self.__dict__.get("spec")

    @spec.setter
    def spec(self, spec: Any) -> None:
        self.__dict__["spec"] = spec and replace(spec, kwargs={k: plain(x) for k, x in spec.kwargs.items()})


class OnlyInBatches:
    """`num_envs` until a batch sets its own. TorchRL and AgileRL take any environment that has one for a batch."""

    def __get__(self, env: object, owner: type) -> int:
        if env is not None:
            raise AttributeError(f"{owner.__name__} is a single environment, and has no num_envs")
        return 1


class FixedRole:
    """Gives a class a `role` that is set once."""

    @property
    def role(self) -> str:
        """The side that the environment's agent plays."""
        role: str = self.__dict__["role"]
        return role

    @role.setter
    def role(self, value: Any) -> None:
        if self.__dict__.setdefault("role", value) != value:
            refuse("role")
