"""Array code on small rows, as one kernel with a thread for each row."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from swarmenv.backends.gpu.runtime import THREADS, empty, launch, operand
from swarmenv.backends.gpu.tracing import Tape, build, type_of
from swarmenv.backends.nested import leaves, refilled


class RowKernel:
    """`function`, traced on one row of arguments like these: tensors (B or 1, ...) and constants."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        tape, parameters, inputs = Tape(), ["rows"], []
        for k, x in enumerate(leaves(arguments)):
            if not isinstance(x, torch.Tensor):
                inputs.append(x)
                continue
            places = np.arange(math.prod(x.shape[1:])).reshape(1, *x.shape[1:])
            inputs.append(
                tape.write(f"tl.load(x{k} + row * step{k} + {{}}, live, 0)", places, dtype=type_of(x))
            )
            parameters += [f"x{k}", f"step{k}"]
        self._results = function(*refilled(arguments, iter(inputs)))
        results = [tape.lift(x) for x in leaves(self._results)]
        stores = [
            f"tl.store(out{k} + row * {x.names.size} + {place}, {name}, live)"
            for k, x in enumerate(results)
            for place, name in enumerate(x.names.flat)
        ]
        parameters += [f"table{k}" for k in range(len(tape.tables))]
        parameters += [*(f"out{k}" for k in range(len(results))), "BLOCK: tl.constexpr"]
        start = ["row = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)", "live = row < rows"]
        self._kernel = build(function.__name__, parameters, start + tape.lines(stores))
        self._tables = tape.tables
        self._outputs = [(x.shape[1:], getattr(torch, x.dtype.name)) for x in results]

    def __call__(self, *arguments: Any) -> Any:
        inputs = [x for x in leaves(arguments) if isinstance(x, torch.Tensor)]
        rows = next((len(x) for x in inputs if len(x) != 1), 1)
        operands = [part for x in inputs for part in operand(x, rows, *x.shape[1:])]
        outputs = [empty(inputs[0], rows, *shape, dtype=dtype) for shape, dtype in self._outputs]
        launch(self._kernel, rows, THREADS, *operands, *self._tables, *outputs)
        return refilled(self._results, iter(outputs))
