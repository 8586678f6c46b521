"""A whole run: the audits in order, then the report."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from swarmenv.backends import make_backend
from swarmenv.backends.device import idle_gpu
from swarmenv.batch import stream
from swarmenv_audits import results
from swarmenv_audits.context import Context, Setup, on_first_rank
from swarmenv_audits.findings import plain
from swarmenv_audits.folder import Output
from swarmenv_audits.progress import say
from swarmenv_audits.scales import NAMES, NEEDS


def run_audit(name: str, setup: Setup, earlier: dict[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """One audit's entry in the results."""
    context = Context(name, setup, earlier, folder)
    try:
        findings = import_module(f"swarmenv_audits.experiments.{name}").run(context)
    finally:
        context.save()
    cost = {"seconds": round(context.checkpoint.seconds, 1), "peak_gb": round(context.checkpoint.peak_gb, 2)}
    return {**cost, "ranks": stream.world()[1], **plain(findings)}


def run(names: Sequence[str], setup: Setup, out: Path, keep: bool = True) -> results.Results | None:
    """Run the audits and those that they need, and write the report. Only the first rank gets the results."""
    output = Output(out)
    try:
        with stream.distributed(setup.device) as device:
            setup = setup._replace(
                device=str(getattr(make_backend(device, fused=setup.fused), "device", "cpu"))
            )
            if notice := idle_gpu(setup.device):
                say(notice)
            first, old = stream.world()[0] == 0, on_first_rank(output.open)
            audits = on_first_rank(lambda: results.kept(old, setup)) if keep else {}
            due = _due(names, set(audits) - set(results.outdated(old)))
            for name in due:
                audits[name] = run_audit(name, setup, audits, output.work)
                say(f"{name}: done in {audits[name]['seconds']} s")
        if not first:
            return None
        from swarmenv_audits.report import render

        found = results.assemble(setup, audits, old if keep else None, due)
        output.publish(render(found, setup), map(setup.checkpoint_name, due))
        return found
    finally:
        output.close()


def _due(names: Sequence[str], kept: set[str]) -> list[str]:
    needed = {need for name in names for need in NEEDS.get(name, ()) if need not in kept}
    return [name for name in NAMES if name in names or name in needed]
