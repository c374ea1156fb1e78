"""The flags that ask for a posterior, and the step from them to one."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi.cli.fit_options import is_fit_file, stage
from fracepi.cli.options import assignments, flag
from fracepi.errors import ArgumentError

if TYPE_CHECKING:
    from fracepi.inference import Fit, Posterior
    from fracepi.modeling import Model


@dataclass(frozen=True)
class PosteriorOptions:
    posterior_draws: int | None = flag(
        "--posterior", "N", "Take N draws from the posterior, such as 4000.", min=100
    )
    priors: list[str] | None = flag(
        "--prior",
        "NAME=DISTRIBUTION",
        "Such as 'beta=lognormal(0.3, 0.5)'. Default: uniform on the bounds. May be repeated.",
    )

    def __post_init__(self) -> None:
        if self.priors and self.posterior_draws is None:
            raise ArgumentError("--prior shapes a posterior: add --posterior N.")

    def arguments(
        self, path: Path | None = None, model: "Model | None" = None
    ) -> dict[str, Any] | None:
        """Those of `Fit.sample`, if it is asked for. `path` may be a fit file, which has priors."""
        if self.posterior_draws is None:
            return None
        priors = {}
        if model is not None and path is not None and is_fit_file(path):
            from fracepi.inference.fit_file import read_priors

            priors = read_priors(path, model)
        return {
            "draws": self.posterior_draws,
            "priors": priors | assignments(self.priors, "--prior"),
        }


def sampled(fit: "Fit", arguments: dict[str, Any], seed: int | None = None) -> "Posterior":
    with stage("sampling") as update:
        return fit.sample(**arguments, seed=seed, progress=update)
