"""The policies' networks: an encoder suited to the game's observation, and a linear head."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from swarmenv.games.markov_view import GAUGES
from swarmenv_baselines.form import Form

SIDE = 16
"""Larger images are thinned to about this many pixels a side. Their blobs are wider than the gaps."""
CAPABILITIES, XY = 5, 2
POLICY_COLUMNS, MODE_COLUMNS = 6, 5


def layers(*sizes: int) -> nn.Sequential:
    """Linear layers with activations between them."""
    modules = [module for pair in pairwise(sizes) for module in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*modules[:-1])


class Encoder(nn.Module):
    """Maps observations, as the environment gives them, to `features_dim` numbers."""

    features_dim: int
    mean: Tensor
    scale: Tensor

    def __init__(self, shape: Sequence[int]) -> None:
        super().__init__()
        self.image = len(shape) == 3
        self.stride = max(shape[0] // SIDE, 1)
        self.shape = self.arranged(torch.zeros(1, *shape)).shape[1:]
        self.register_buffer("mean", torch.zeros(self.shape))
        self.register_buffer("scale", torch.ones((self.shape[0], 1, 1) if self.image else self.shape))

    def arranged(self, observation: Tensor) -> Tensor:
        """Floats; images thinned and channels first."""
        if self.image:
            kept = slice(self.stride // 2, None, self.stride)
            observation = observation[:, kept, kept].permute(0, 3, 1, 2)
        return observation.to(torch.float32, memory_format=torch.contiguous_format)

    def calibrate(self, observations: Tensor) -> None:
        """Centre and scale the inputs by a sample. An image has one scale for each channel."""
        x = self.arranged(observations)
        self.mean.copy_(x.mean(0))
        if self.image:
            self.scale.copy_(1 / (x.var(0).mean((1, 2), keepdim=True).sqrt() + 8.0))
        else:
            self.scale.copy_(1 / (x.std(0) + 0.01))

    def normalised(self, x: Tensor) -> Tensor:
        """Arranged observations with means near 0 and deviations near 1."""
        return (x - self.mean).mul_(self.scale)


class Flat(Encoder):
    """Two hidden layers over the whole observation."""

    def __init__(self, form: Form, width: int) -> None:
        super().__init__(form.shape)
        self.features_dim = width
        self.body = layers(math.prod(self.shape), width, width)

    def forward(self, observation: Tensor) -> Tensor:
        return self.body(self.normalised(self.arranged(observation)).flatten(1)).relu()


class Pairs(Encoder):
    """Formation: embeds each formation on offer, then compares every defence with every attack.

    A side's formations share one embedding, so that each pair of them is a lesson about one comparison.
    """

    DEPTH = 4

    def __init__(self, form: Form, width: int) -> None:
        super().__init__(form.shape)
        self.agents, self.counts, self.features_dim = form.agents, form.counts, 2 * width
        self.sides = nn.ModuleList(
            layers(math.prod(self.shape[1:]) if self.image else (CAPABILITIES + XY) * n, width, width)
            for n in form.agents
        )
        self.compare = nn.Linear(width, self.DEPTH)
        self.body = layers(math.prod(self.counts) * self.DEPTH, 2 * width, 2 * width)

    def formations(self, x: Tensor) -> Sequence[Tensor]:
        """Each side's formations (B, F, d): their channels, or their offsets from the asset and the swarm."""
        if self.image:
            return self.normalised(x)[:, : sum(self.counts)].flatten(2).split(self.counts, 1)
        sizes = [CAPABILITIES * n for n in self.agents]
        spans = [XY * count * n for count, n in zip(self.counts, self.agents, strict=True)]
        swarms = self.normalised(x)[:, : sum(sizes)].split(sizes, 1)
        *places, asset, _ = x[:, sum(sizes) :].split([*spans, XY, sum(self.counts)], 1)
        offsets = [
            5.0 * (xy.unflatten(1, (count, -1, XY)) - asset[:, None, None]).flatten(2)
            for xy, count in zip(places, self.counts, strict=True)
        ]
        return [
            torch.cat([xy, 0.1 * swarm[:, None].expand(-1, xy.shape[1], -1)], 2)
            for xy, swarm in zip(offsets, swarms, strict=True)
        ]

    def forward(self, observation: Tensor) -> Tensor:
        formations = self.formations(self.arranged(observation))
        defences, attacks = (embed(x) for embed, x in zip(self.sides, formations, strict=True))
        pairs = self.compare(defences[:, :, None] * attacks[:, None])
        return self.body(pairs.flatten(1)).relu()


class Rows(Encoder):
    """MarkovVaried: one small network reads each row of the scenario's tables, given the state."""

    DEPTH = 4

    def __init__(self, form: Form, width: int) -> None:
        super().__init__(form.shape)
        self.counts = form.counts
        rows, rest = self.split(torch.zeros(1, *self.shape))
        self.features_dim = rows.shape[1] * self.DEPTH + width
        self.context = nn.Linear(rest.shape[1] + rows.shape[2], width)
        self.row = nn.Linear(rows.shape[2], width)
        self.score = nn.Linear(width, self.DEPTH)

    def split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The tables' rows (B, rows, d), and the rest. In an image they are the gauge channel's upper half."""
        if self.image:
            top = x.shape[2] - x.shape[2] // 2
            return 3.0 * x[:, 3, :top], 0.3 * torch.cat([x[:, :3].flatten(1), x[:, 3, top:].flatten(1)], 1)
        shapes = list(zip(self.counts, (POLICY_COLUMNS, MODE_COLUMNS), strict=True))
        coordinates, *tables = x.split([GAUGES, *map(math.prod, shapes)], 1)
        padded = [
            nn.functional.pad(table.unflatten(1, shape), (0, 0, 0, max(self.counts) - shape[0]))
            for table, shape in zip(tables, shapes, strict=True)
        ]
        return torch.cat(padded, 2), coordinates

    def forward(self, observation: Tensor) -> Tensor:
        rows, rest = self.split(self.normalised(self.arranged(observation)))
        hidden = (self.row(rows) + self.context(torch.cat([rest, rows.mean(1)], 1))[:, None]).relu()
        return torch.cat([self.score(hidden).flatten(1), hidden.mean(1)], 1)


def make_encoder(kind: str, width: int, form: Form) -> Encoder:
    """The encoder "flat", "pairs" or "rows" for a game's observations."""
    return {"flat": Flat, "pairs": Pairs, "rows": Rows}[kind](form, width)


class Network(nn.Module):
    """A policy: observations to action probabilities or, if `continuous`, to screen actions."""

    def __init__(self, encoder: nn.Module, head: nn.Module, continuous: bool = False) -> None:
        super().__init__()
        self.encoder, self.head, self.continuous = encoder, head, continuous

    def forward(self, observation: Tensor) -> Tensor:
        output = self.head(self.encoder(observation))
        return output.clamp(-1.0, 1.0) if self.continuous else output.softmax(-1)


def encoded(kind: str, form: Form, role: str, width: int) -> Network:
    """An untrained policy on one of the encoders."""
    encoder, continuous = make_encoder(kind, width, form), form.screen and role == "defender"
    return Network(
        encoder, nn.Linear(encoder.features_dim, 2 if continuous else len(form.moves[role])), continuous
    )


def stock(form: Form, role: str, width: int) -> Network:
    """An untrained policy in the shape of Stable-Baselines3's `MlpPolicy`, for vectors."""
    body = nn.Sequential(nn.Linear(form.shape[0], width), nn.Tanh(), nn.Linear(width, width), nn.Tanh())
    return Network(body, nn.Linear(width, len(form.moves[role])))
