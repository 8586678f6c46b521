"""The floors of the observation modes."""

import numpy as np
import pytest

from frames import variant_of
from support import close
from swarmenv import batch
from swarmenv.formation import floors

MODES = ("raster", "options", "matchups", "state")


def game_in(mode):
    return batch.open_game("FormationVaried-v0", obs_mode=mode, resolution=32)


@pytest.mark.parametrize("mode", MODES[:3])
def test_look_alikes_look_alike_and_are_other_games(mode):
    game = game_in(mode)
    for seed in range(4):
        twins = floors.look_alikes(game, seed)
        close(game.observe(twins), game.observe(game.scenarios([seed] * floors.REDRAWS)), 1)
        assert game.matrix(twins).std(0).min() > 1e-3


@pytest.mark.parametrize("role", ["defender", "attacker"])
def test_showing_more_lowers_the_floor(role):
    found = [floors.floor(game_in(mode), range(6), role) for mode in MODES]
    assert found[-1] < 1e-6 < found[-2] and (np.diff(found) < -1e-5).all()


@pytest.mark.parametrize("counts", [(1, 2), (6, 3)])
def test_a_variants_look_alikes_look_alike(counts):
    game = batch.open_game(
        "FormationVaried-v0", obs_mode="raster", resolution=32, variant=variant_of(*counts)
    )
    twins = floors.look_alikes(game, 1)
    close(game.observe(twins), game.observe(game.scenarios([1] * floors.REDRAWS)), 1)
    assert twins.attacker_options.std(0).max() > 0.01
