"""`fracepi interventions`, and the flags that describe options to compare."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi.cli import console, options, outputs
from fracepi.cli.options import Workers, assignments, flag, is_saved_fit
from fracepi.cli.posterior_options import PosteriorOptions, sampled
from fracepi.errors import ArgumentError, shorten
from fracepi.wording import comma_parts

if TYPE_CHECKING:
    from fracepi.appraisal import Interventions

_FILES = ("interventions.png", "interventions.csv", "interventions.json", "draws.csv", "curves.csv")


def _option(text: str) -> tuple[str, Any]:
    """'closure: beta=0.6*beta, gamma=0.3', where the name may be left out, or a scenario."""
    name = text.partition("=")[0].partition("[")[0].rpartition(":")[0]
    rest = text[len(name) + 1 :] if name else text
    given = assignments(comma_parts(rest), "--option") if "=" in rest else rest.strip()
    return (name or text).strip(), given


@dataclass(frozen=True)
class OptionFlags:
    choices: list[str] | None = flag(
        "--option",
        "'NAME: CHANGES'",
        "An option to compare with the baseline, such as 'closure: beta=0.6*beta, gamma=0.3', or "
        "a scenario's name. May be repeated.",
    )
    compared: list[str] | None = flag(
        "--output",
        "OUTPUT",
        "What to compare, such as peak(H) or 'total(H -> D)'. May be repeated. Default: the peak "
        "of the infected, and the new infections.",
    )
    capacity: list[str] | None = flag(
        "--capacity", "OUTPUT=LIMIT", "Give the chance of passing a limit. May be repeated."
    )

    def arguments(self) -> dict[str, Any]:
        """Those of `interventions`."""
        chosen: dict[str, Any] = {}
        for name, given in map(_option, self.choices or ()):
            if chosen.setdefault(name, given) is not given:
                raise ArgumentError(f"--option gives '{shorten(name)}' twice.")
        if not chosen:
            raise ArgumentError("Give an option to compare: --option 'closure: beta=0.6*beta'.")
        capacity = assignments(self.capacity, "--capacity")
        return {"options": chosen, "outputs": self.compared or None, "capacity": capacity}


def _show(result: "Interventions") -> None:
    console.say(result.summary() + "\n")
    table = result.to_frame().drop(columns="capacity", errors="ignore")
    span = f"{100 * result.level:g}% from"
    headings = {"option": "Option", "output": "Output", "value": "Value", "low": span, "high": "to"}
    headings |= {"averted": "Averted", "averted_low": span, "averted_high": "to"}
    headings["chance"] = "Chance"
    if len(result.draws) == 1:
        table = table[["option", "output", "value", "averted"]]
    table = table.map(lambda x: float(f"{x:.5g}") if isinstance(x, float) else x)
    console.print_table([headings[name] for name in table], table.itertuples(index=False))


def _writers(result: "Interventions") -> dict[str, outputs.Writer]:
    draws = result.draws.melt(ignore_index=False).reset_index()
    return {
        "interventions.png": result.plot,
        "interventions.csv": outputs.table_writer(result.to_frame()),
        "interventions.json": outputs.json_writer(result.to_dict),
        "draws.csv": outputs.table_writer(draws),
        "curves.csv": lambda path: outputs.table_writer(result.curves.reset_index())(path),
    }


def run(
    *,
    source: options.ModelArgument,
    comparing: OptionFlags,
    since: str | None = flag(
        "--since", "WHEN", "The date or time at which options begin. Default: the data's end, or 0."
    ),
    until: str | None = flag(
        "--until", "WHEN", "The date or time at which runs end. Default: the model's `until`."
    ),
    vary: list[str] | None = flag(
        "--vary",
        "NAME=RANGE",
        "For a plain model, an uncertain value: LOW:HIGH or a distribution. May be repeated.",
    ),
    sampling: PosteriorOptions,
    samples: int | None = flag(
        "--samples", "N", "How many draws. Default: 200 refits of a fit, or else 1000."
    ),
    level: float | None = flag(
        "--level", "SHARE", "Of the intervals. Default: the fit's, or 0.95."
    ),
    changes: options.ModelOptions,
    seed: int = options.SEED,
    rtol: float = options.RTOL,
    workers: Workers,
    outs: list[Path] | None = outputs.out_option(
        ".csv for the table, .json, or .png, .svg or .pdf for the figure"
    ),
    as_json: bool = options.JSON,
) -> None:
    """Compare options with a baseline: what each averts, and whether a capacity holds."""
    asked, posterior = comparing.arguments(), sampling.arguments()
    is_fit = is_saved_fit(Path(source))
    if is_fit and changes.are_given:
        raise ArgumentError(f"{source} is a saved fit, so its model cannot change. Use --option.")
    if posterior and not is_fit:
        raise ArgumentError(
            "--posterior needs a saved fit. Make one: fracepi fit ... --out fit.json"
        )
    targets = outputs.plan(outs, _FILES, source)
    ranges = options.named(vary, "--vary")

    from fracepi.appraisal import interventions
    from fracepi.appraisal.comparing import checked
    from fracepi.inference import load_fit

    subject: Any = load_fit(source) if is_fit else changes.select(source)
    asked |= {"since": since, "until": until}
    if posterior:
        checked(subject, **asked)  # so that a slip does not cost the sampling
        subject = sampled(subject, posterior, seed or None)
    asked |= {"vary": ranges or None, "samples": samples, "level": level, "seed": seed}
    with workers.executor() as executor, console.progress("Interventions") as update:
        result = interventions(
            subject,
            **asked,
            rtol=rtol,
            executor=executor,
            progress=lambda done, total: update(done, total, "running"),
        )
    if as_json:
        console.print_json(result.to_dict())
    else:
        _show(result)
    console.warn(result.warnings)
    outputs.write(targets, _writers(result))
