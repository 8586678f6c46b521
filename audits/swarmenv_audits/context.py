"""What an audit works with: its games, and totals over seeds that stream, split over ranks and resume."""

import math
import sys
import time
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from swarmenv.arrays import Array
from swarmenv.backends import Fused
from swarmenv.batch import memory, open_game, stream
from swarmenv.scenarios import FormationGame, MarkovGame
from swarmenv.sketch import Sketch
from swarmenv.variants import Variant
from swarmenv_audits.checkpoint import Checkpoint, Subtotal, code_digest
from swarmenv_audits.progress import say, tracking
from swarmenv_audits.scales import PAPER, Scale, Study, nearest

SAVE_SECONDS = 3.0
T = TypeVar("T")


class Setup(NamedTuple):
    """What all the audits of a run share."""

    scale: Scale
    sketch: Sketch
    device: str = "cpu"
    fused: Fused = True
    """Whether the device runs its kernels or the torch path; "triton" insists on Triton's."""
    budget: int | None = None
    """Bytes for a chunk; by default, what the device has room for. Results do not depend on it."""
    variant: Variant | None = None
    study: Study = PAPER

    def checkpoint_name(self, audit: str) -> str:
        """Name an audit's checkpoint file. Each scale, sketch, variant and study has its own."""
        variant = "" if self.variant is None else f"-{self.variant.digest[:8]}"
        sketch = "".join(digest[:8] for digest in self.sketch.part_digests)
        study = "" if self.study == PAPER else f"-{zlib.crc32(repr(self.study).encode()):08x}"
        return f"{audit}-{self.scale.name}-{sketch}{variant}{study}.npz"


class Context:
    """One audit under way. With a `folder`, it saves its totals there and starts from those it finds."""

    def __init__(
        self, name: str, setup: Setup, earlier: Mapping[str, Any] | None = None, folder: Path | None = None
    ) -> None:
        self.name, self.setup, self.scale, self.study = name, setup, setup.scale, setup.study
        self.small, self.large = (nearest(self.study.swarms, n) for n in (6, 32))
        self.earlier = earlier or {}
        self.path = None if folder is None else folder / setup.checkpoint_name(name)
        self.checkpoint = on_first_rank(self._restore)
        # All ranks must cut the seeds alike.
        self.budget = setup.budget or on_first_rank(lambda: memory.budget(setup.device))
        self._clock, self._saved = time.monotonic(), -math.inf

    def formation(self, n: int | None = None, **options: Any) -> FormationGame:
        """The formation game with n agents a side; by default the `small` size."""
        return cast(FormationGame, self._game("Formation-v0", n, **options))

    def markov(self, **options: Any) -> MarkovGame:
        """The Markov game, with the rounds of the local experiments."""
        return cast(MarkovGame, self._game("Markov-v0", max_cycles=nearest(self.study.rounds, 24), **options))

    def endurance(self, **options: Any) -> Any:
        """The game of `Endurance-v0`."""
        return self._game("Endurance-v0", **options)

    def varied(self, **constants: Any) -> Variant:
        """The run's variant, with these constants changed."""
        return Variant.from_dict((self.setup.variant or Variant()).to_dict() | constants)

    def seeds(self, numbers: range) -> range:
        """This study's seeds for those numbers. Each `study.seed` has a block of 2**32 to itself."""
        first = (self.study.seed or 0) << 32
        return range(first + numbers.start, first + numbers.stop, numbers.step)

    def chunk(self, row_bytes: int, most: int = 2**16) -> int:
        """How many rows of that size to work on at once. `most` holds in the CPU kernels, which gain no more."""
        in_numba = self.setup.device == "cpu" and self.setup.fused is True
        return stream.chunk_size(row_bytes, self.budget, most if in_numba else stream.MOST_ROWS)

    def total(
        self, stage: str, measure: Callable[[range], Mapping[str, Array]], seeds: range, chunk: int
    ) -> stream.Totals:
        """`stream.run` on `self.seeds(seeds)`, a chunk for each rank at a time. Each `stage` needs its own name."""
        seeds = self.seeds(seeds)
        done, totals = self.checkpoint.stages.get(stage, Subtotal(0, {}))
        fitting, latest = chunk, None

        def noted(part: range) -> Mapping[str, Array]:
            nonlocal fitting, latest
            if part.start == latest:  # Memory ran out, and this is the first half again.
                fitting = len(part)
            latest = part.start
            return measure(part)

        with tracking(f"{self.name}, {stage}", done, len(seeds)) as report:
            while done < len(seeds):
                part = seeds[done : done + chunk * stream.world()[1]]
                done, totals = done + len(part), stream.merge(totals, stream.run(noted, part, fitting))
                self.checkpoint.stages[stage] = Subtotal(done, totals)
                if time.monotonic() - self._saved >= SAVE_SECONDS:
                    self.save()
                report(done)
        return totals

    def save(self) -> None:
        """Bring the time and the peak memory up to date, and write the checkpoint."""
        now = self._saved = time.monotonic()
        self.checkpoint.seconds += now - self._clock
        self.checkpoint.peak_gb = max(self.checkpoint.peak_gb, _peak_bytes(self.setup.device) / 1e9)
        self._clock = now
        if self.path is not None and stream.world()[0] == 0:
            self.checkpoint.save(self.path)

    def _game(self, env_id: str, n: int | None = None, **options: Any) -> Any:
        options |= dict.fromkeys(("n_defenders", "n_attackers"), n or self.small)
        options = {"sketch": self.setup.sketch, "variant": self.setup.variant, "obs_mode": "state", **options}
        return open_game(env_id, self.setup.device, fused=self.setup.fused, **options)

    def _restore(self) -> Checkpoint:
        variant = "" if self.setup.variant is None else f" variant {self.setup.variant.digest}"
        study = "" if self.study == PAPER else f" {self.study}"
        identity = f"{tuple(self.scale)} {self.setup.device.split(':')[0]}{variant}{study} {code_digest()}"
        if self.path is not None and self.path.exists():
            found = Checkpoint.load(self.path).resumable(identity)
            if found is not None:
                say(f"{self.name}: resuming after {found.seconds:.0f} s of earlier work")
                return found
            say(
                f"{self.name}: starting again, as its checkpoint comes from other code, or another device or variant"
            )
        return Checkpoint(identity)


def on_first_rank(action: Callable[[], T]) -> T:
    """Run `action` on the first rank, which alone touches files. Every rank gets its result or its error."""
    rank, ranks = stream.world()
    if ranks == 1:
        return action()
    outcome: list[Any] = [None, None]
    if rank == 0:
        try:
            outcome[0] = action()
        except (ValueError, RuntimeError, OSError) as error:
            outcome[1] = error
    sys.modules["torch"].distributed.broadcast_object_list(outcome)
    if outcome[1] is not None:
        raise outcome[1]
    return outcome[0]


def _peak_bytes(device: str) -> int:
    """The most that this process has held so far: on a CUDA device if it uses one, otherwise in main memory."""
    if device.startswith("cuda"):
        return sys.modules["torch"].cuda.max_memory_allocated(device)
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
