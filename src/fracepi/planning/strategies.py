"""Cost-effectiveness: the best plan for each subset of the controls, compared."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fracepi import limits
from fracepi.analysis.reproduction.infections import new_infections
from fracepi.errors import ArgumentError, ModelError, SolverError, shorten
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, add, number
from fracepi.modeling.flows import infected_hosts
from fracepi.planning.outcome import Effort, Outcome, best_outcome
from fracepi.planning.problem import Problem, chosen_controls
from fracepi.planning.runs import Run
from fracepi.progress import StagedProgress, reporter
from fracepi.simulation.headcount import overcounts_of
from fracepi.wording import Caution, Cautions, amount_text, announced, listed

if TYPE_CHECKING:
    import pandas as pd

NONE = "none"
_ALL_SUBSETS_UP_TO = 5
_SAME = 2e-4  # the parts of an objective are less sure than their sum


def label_of(problem: Problem) -> str:
    """'vaccinate + treat', with a whole family by its own name."""
    return " + ".join(problem.model.strata.shortened(problem.names)) or NONE


def _usual_subsets(problem: Problem) -> list[list[str]]:
    """Every subset. Of many controls, each alone, all but each, and all."""
    names = problem.names
    groups = list(problem.model.strata.grouped(names).values())
    if len(groups) == 1 and len(names) <= _ALL_SUBSETS_UP_TO:
        groups = [[name] for name in names]
    count = len(groups)
    sizes = range(1, count + 1) if count <= _ALL_SUBSETS_UP_TO else (1, count - 1, count)
    chosen = (each for size in sizes for each in itertools.combinations(groups, size))
    return [list(itertools.chain(*each)) for each in chosen]


def _subsets(problem: Problem, given: Any) -> list[tuple[str, ...]]:
    """With no control first."""
    if not isinstance(given, list | tuple | None):
        raise ArgumentError(
            f"subsets takes lists of controls, as in [['u1'], ['u1', 'u2']], not {shorten(given)}."
        )
    lists = _usual_subsets(problem) if given is None else given
    if len(lists) > limits.STRATEGIES:
        raise ArgumentError(f"The limit is {limits.STRATEGIES} strategies. Choose fewer subsets.")
    return list(dict.fromkeys([(), *(chosen_controls(problem.model, x) for x in lists)]))


def _host_infections(model: Model) -> dict[str, Expression]:
    """The rate of any new infections into each compartment. Vectors are not added to people."""
    try:
        rates = new_infections(model)
    except ModelError:
        return {}
    hosts = infected_hosts(model.dynamics, model.infected)
    return {name: rates[name] for name in hosts if rates[name] != number(0)}


def rank(effects: Sequence[float], costs: Sequence[float]) -> list[tuple[str, int | None]]:
    """For each strategy, how it is dominated, and the strategy that it is measured against.

    "equal" is as good and as dear as an earlier one. "strong" has a rival that is no dearer and no
    less effective. "extended" buys its gain at a higher price than the next better one asks.
    """
    found: dict[int, tuple[str, int | None]] = {}
    for one, other in itertools.combinations(range(len(costs)), 2):
        if one not in found and all(
            math.isclose(x[one], x[other], rel_tol=_SAME) for x in (effects, costs)
        ):
            found.setdefault(other, ("equal", one))
    distinct = [each for each in range(len(costs)) if each not in found]
    for one, other in itertools.permutations(distinct, 2):
        if effects[other] >= effects[one] and costs[other] <= costs[one]:
            found.setdefault(one, ("strong", other))

    def price(low: int, high: int) -> float:
        return (costs[high] - costs[low]) / (effects[high] - effects[low])

    frontier: list[int] = []
    for each in sorted(set(distinct) - found.keys(), key=effects.__getitem__):
        while len(frontier) > 1 and price(*frontier[-2:]) > price(frontier[-1], each):
            found[frontier.pop()] = "extended", each
        frontier.append(each)
    found |= {each: ("", below) for below, each in zip([None, *frontier], frontier, strict=False)}
    return [found[each] for each in range(len(costs))]


def _outcomes(
    own: Outcome, effort: Effort, subsets: Any, progress: StagedProgress | None, warnings: Cautions
) -> list[Outcome]:
    model, chosen, found = own.problem.model, _subsets(own.problem, subsets), []
    report = reporter(progress)
    for done, names in enumerate(chosen):
        problem = Problem(model, names, own.problem.end)
        label = label_of(problem)
        report(done, len(chosen), label)
        try:
            found.append(own if names == own.problem.names else best_outcome(problem, effort))
        except SolverError as error:
            if not names:
                raise SolverError(f"Strategies need the run without control. {error}") from None
            warnings.add("run-failed", f"The strategy {label} is left out. {error}")
        else:
            warnings += [each.after(f"For the strategy {label}: ") for each in found[-1].warnings]
    return found


def _missed_optima(outcomes: list[Outcome]) -> list[Caution]:
    """More controls can do no worse, if the added ones may stay at their present values."""
    cautions = Cautions()
    for fewer, more in itertools.permutations(outcomes, 2):
        large, added = more.problem, set(more.problem.names) - set(fewer.problem.names)
        may_stay = (large.lows <= large.present) & (large.present <= large.highs)
        is_wider = set(fewer.problem.names) < set(large.names)
        is_wider &= all(stays for x, stays in zip(large.names, may_stay, strict=True) if x in added)
        if is_wider and more.objective - fewer.objective > 2 * (more.error + fewer.error):
            cautions.add(
                "several-optima",
                f"The strategy {label_of(large)} missed its best: {label_of(fewer.problem)} "
                f"reaches {amount_text(fewer.objective)} with fewer controls. Try more starts.",
            )
    return cautions


def strategy_table(
    own: Outcome, effort: Effort, subsets: Any = None, progress: StagedProgress | None = None
) -> "pd.DataFrame":
    """See `Plan.strategies`."""
    import pandas as pd

    model, warnings = own.problem.model, Cautions()
    infections = _host_infections(model)
    rate = add(infections.values()) if infections else None
    outcomes = _outcomes(own, effort, subsets, progress, warnings)
    if rate is not None:
        found = overcounts_of(model, [rate], own.problem.end)
        warnings += [each.after(f"For the strategy {NONE}: ") for each in found]
    harms = [
        each.burden + each.terminal
        if rate is None
        else float(Run(each.problem, each.course, effort.final_rtol).integrals([rate])[0])
        for each in outcomes
    ]
    labels = [label_of(each.problem) for each in outcomes]
    costs = [sum(each.costs.values()) for each in outcomes]
    # A strategy that does nothing differs from none by the solver's error alone.
    averted = [
        0.0 if math.isclose(x, harms[0], rel_tol=effort.rtol) else harms[0] - x for x in harms
    ]
    rows = []
    for place, (dominance, other) in enumerate(rank(averted, costs)):
        effect, cost, icer = averted[place], costs[place], math.nan
        if other is not None and not dominance:
            icer = (cost - costs[other]) / (effect - averted[other])
        rows.append(
            {
                "objective": outcomes[place].objective,
                "burden": outcomes[place].burden,
                "infections": math.nan if rate is None else harms[place],
                "averted": effect,
                "cost": cost,
                "acer": (cost - costs[0]) / effect if effect > 0 else math.nan,
                "icer": icer,
                "dominated": bool(dominance),
                "dominance": dominance,
                "versus": "" if other is None else labels[other],
                "converged": outcomes[place].converged,
            }
        )
    table = pd.DataFrame(rows, pd.Index(labels, name="strategy"))
    table = table.sort_values("averted", kind="stable")
    table.attrs["measure"] = "burden" if rate is None else "infections"
    table.attrs["into"] = list(model.strata.shortened(list(infections)))
    table.attrs["warnings"] = announced([*warnings, *_missed_optima(outcomes)])
    return table


def counted_infections(table: "pd.DataFrame") -> str:
    """A sentence to append, with its space, if the table counts infections."""
    into = table.attrs["into"]
    return f" The infections counted are those into {listed(into)}." if into else ""


def verdicts(table: "pd.DataFrame") -> list[str]:
    """For each row of the table, its dominance in words."""
    words = {
        "": "",
        "equal": "same as {}",
        "strong": "dominated by {}",
        "extended": "extended dominance",
    }
    return [
        words[kind].format(other)
        for kind, other in zip(table["dominance"], table["versus"], strict=True)
    ]
