"""What one open page can ask for. A request names a `task`, and is answered in parts."""

import base64
import binascii
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from fracepi import limits
from fracepi.errors import ArgumentError, FracepiError, SolverError
from fracepi.explore import counts, findings, opening
from fracepi.explore.controls import Panel
from fracepi.explore.curves import outline
from fracepi.explore.downloads import content_of
from fracepi.explore.formulas import equation_rows
from fracepi.explore.jobs import Job, Send
from fracepi.explore.opening import Opened
from fracepi.modeling import Model, builtin_text, loads
from fracepi.numerics.driver import stopped_by
from fracepi.simulation import simulate

Request = Mapping[str, Any]

_MOST_KEPT = 4  # models, and series: the page may not yet know of the latest
_MOST_RUNS = 10
_PAUSE_SECONDS = 0.06  # without a newer request, before the slower parts begin
_SHORT_RUN = 1e-6  # of the horizon


def _field(request: Any, name: str, kind: type, default: Any = None) -> Any:
    value = request.get(name) if isinstance(request, Mapping) else None
    value = default if value is None else value
    if not isinstance(value, kind):
        raise ArgumentError(f"The request's '{name}' is missing, or of the wrong kind.")
    return value


class _Kept(dict[int, Any]):
    """The latest results of one kind, by the number of the request that made each."""

    def keep(self, job: Job, result: Any) -> None:
        self[job.number] = result
        for number in sorted(self)[:-_MOST_KEPT]:
            self.pop(number, None)

    def __missing__(self, number: int) -> Any:
        raise ArgumentError("The page is out of date. Reload it.")


class Session:
    """`model` is the one that the command named. Any thread may call `send`."""

    def __init__(self, model: Model | None, send: Send) -> None:
        self._given, self._send = model, send
        self._models, self._series = _Kept(), _Kept()
        self._latest: dict[str, Job] = {}
        self._tasks: dict[str, Callable[[Request, Job], None]] = {
            "greet": self._greet,
            "open": self._open,
            "scenario": self._scenario,
            "run": self._run,
            "counts": self._counts,
            "download": self._download,
        }

    def begin(self, request: Request) -> Job | None:
        """Start on a request, and call off any earlier one for the same task."""
        task = str(request.get("task"))
        if task not in self._tasks:
            self._send({"id": request["id"], "part": "error", "content": "There is no such task."})
            return None
        if task in self._latest:
            self._latest[task].call_off()
        job = self._latest[task] = Job(
            request["id"], partial(self._tasks[task], request), self._send
        )
        job.start()
        return job

    def close(self) -> None:
        for job in self._latest.values():
            job.call_off()

    def _greet(self, _: Request, job: Job) -> None:
        greeting = {
            "hasModel": self._given is not None,
            "largestUpload": limits.PAGE_UPLOAD_BYTES,
            "largestModel": limits.MODEL_FILE_BYTES,
        }
        job.answer("greeting", greeting)
        job.answer("catalogue", opening.catalogue())

    def _chosen(self, request: Request) -> Opened | dict[str, Any]:
        if "builtin" in request:
            return Opened(loads(builtin_text(_field(request, "builtin", str))))
        if "text" not in request and self._given is not None:
            return Opened(self._given)
        return opening.from_text(
            _field(request, "text", str),
            _field(request, "values", dict, {}),
            _field(request, "definitions", dict, {}),
            _field(request, "infected", list) if "infected" in request else None,
        )

    def _open(self, request: Request, job: Job) -> None:
        """It is done once the solver and the rates are compiled, so that no run waits for that."""
        if not isinstance(opened := self._chosen(request), Opened):
            return job.answer("questions", opened)
        self._models.keep(job, opened)
        job.answer("model", {**opened.described, "key": job.number})
        with suppress(FracepiError), stopped_by(job.stop):  # the first run will say it again
            simulate(opened.model, until=_SHORT_RUN * (opened.model.until or 1))

    def _opened(self, request: Request) -> Opened:
        return self._models[_field(request, "model", int)]

    def _scenario(self, request: Request, job: Job) -> None:
        panel = self._opened(request).panel(_field(request, "scenario", int))
        job.answer("panel", panel.described())

    def _model_at(self, opened: Opened, setting: Any) -> tuple[Panel, Model]:
        panel = opened.panel(_field(setting, "scenario", int, opened.first))
        changes = _field(setting, "changes", dict, {})
        return panel, panel.model_at(changes, setting.get("operator"), setting.get("until"))

    def _overlay(self, model: Model, asked: Any) -> counts.Overlay:
        series = self._series[_field(asked, "series", int)]
        start = _field(asked, "start", str, "").strip()
        return counts.overlay(model, series, _field(asked, "quantity", str), start)

    def _run(self, request: Request, job: Job) -> None:
        """The curves first. R0 and the equilibria follow even if the run fails."""
        opened, setting = self._opened(request), _field(request, "setting", dict)
        panel, model = self._model_at(opened, setting)
        job.answer("values", panel.values_in(model, setting.get("changes") or {}))
        try:
            with stopped_by(job.stop):
                solution = simulate(model)
                curves = {**outline(solution, opened.members), "warnings": solution.warnings}
                curves["memory"] = model.memory.describe()
                if request.get("counts"):
                    try:
                        curves["counts"] = self._overlay(model, request["counts"]).for_page()
                    except FracepiError as error:
                        curves["counts"] = {"reason": str(error)}
        except SolverError as error:
            job.answer("failure", str(error))
        else:
            job.answer("curves", curves)
        system = partial(findings.system_of, model, _field(request, "freeze", str, ""))
        job.answer("r0", findings.within_limits(job, lambda: findings.reproduction(system())))
        if job.abandoned.wait(_PAUSE_SECONDS):
            return
        job.answer("equations", equation_rows(model))
        job.answer(
            "equilibria",
            findings.within_limits(job, lambda: findings.steady_states(system(), opened.members)),
        )

    def _counts(self, request: Request, job: Job) -> None:
        form = _field(request, "form", dict, {})
        try:
            content = base64.b64decode(_field(request, "content", str))
        except (binascii.Error, ValueError):
            raise ArgumentError("The file did not arrive whole.") from None
        with counts.as_file(content) as path:
            with suppress(FracepiError):  # with a column named, the table may yet be found
                job.answer("columns", counts.columns_of(path, form))
            series = counts.series_of(path, form)
        self._series.keep(job, series)
        job.answer("series", {"key": job.number, "notes": series.attrs["notes"]})

    def _download(self, request: Request, job: Job) -> None:
        opened, settings = self._opened(request), _field(request, "settings", list)
        if not 1 <= len(settings) <= _MOST_RUNS:
            raise ArgumentError(f"A download holds from 1 to {_MOST_RUNS} runs.")
        models = [self._model_at(opened, _field({"run": x}, "run", dict))[1] for x in settings]
        kind, curves = _field(request, "kind", str), _field(request, "curves", list, [])
        with stopped_by(job.stop):
            asked = request.get("counts")
            overlays = [self._overlay(model, asked) for model in models] if asked else []
            content = content_of(kind, models, curves, bool(request.get("isPhase")), overlays)
        job.answer("file", base64.b64encode(content).decode())
