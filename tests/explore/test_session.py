"""What the live page is told, without a browser or a socket."""

import base64
import itertools
import json
import threading
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erfcx

import fracepi
from fracepi.analysis.budget import Budget
from fracepi.explore import session
from fracepi.explore.curves import thinned

HARD = Path(__file__).parents[1] / "modeling" / "ages-and-places.toml"
DECAY = """format = 1
until = 4
time_unit = "day"
flows = ["X -> Y: k*X"]
initial = { X = "n", Y = 0 }
parameters = { k = { value = 1, range = [0, 5] }, n = 1 }
scenarios.fast = { k = 2 }
"""
SIS = """format = 1
until = 20
infected = ["I"]
flows = ["S -> I: %s*S*I", "I -> S: g*I"]
initial = { S = 0.9, I = 0.1 }
parameters = { b = 0.5, g = 0.2 }
"""


def numbers(text):
    return np.frombuffer(base64.b64decode(text))


class Client:
    def __init__(self, given=None):
        self.answers, self._count = [], itertools.count(1)
        self.session = session.Session(given, self._hear)

    def _hear(self, answer):
        self.answers.append(json.loads(json.dumps(answer, allow_nan=False)))

    def begin(self, task, **fields):
        return self.session.begin({"id": next(self._count), "task": task, **fields})

    def parts(self, job):
        job.join()
        return {x["part"]: x["content"] for x in self.answers if x["id"] == job.number}

    def ask(self, task, **fields):
        return self.parts(self.begin(task, **fields))

    def open(self, **fields):
        self.model = self.ask("open", **fields)["model"]
        return self

    def run(self, changes=None, freeze="", counts=None, **setting):
        setting["changes"] = changes
        return self.ask(
            "run", model=self.model["key"], setting=setting, freeze=freeze, counts=counts
        )

    def upload(self, text, **form):
        return self.ask("counts", content=base64.b64encode(text.encode()).decode(), form=form)

    def download(self, kind, *settings, **more):
        found = self.ask(
            "download", model=self.model["key"], kind=kind, settings=[*settings], **more
        )
        return base64.b64decode(found["file"])


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(session, "_PAUSE_SECONDS", 0)


def test_curves_come_first_and_follow_the_values():
    found = Client().open(text=DECAY).run({"order": "1/2", "n": "3"}, scenario=1, until="9")
    assert list(found) == ["values", "curves", "r0", "equations", "equilibria", "done"]
    t, x = numbers(found["curves"]["t"]), numbers(found["curves"]["y"][0])
    assert t[-1] == 9
    assert x[t > 0.01] == pytest.approx(3 * erfcx(2 * np.sqrt(t[t > 0.01])), rel=1e-5)
    assert (found["values"]["initial.X"], found["values"]["order.Y"]) == (3, 0.5)
    assert "infected" in found["r0"]["reason"]


def test_r0_and_equilibria_are_those_of_the_formulas():
    found = Client().open(text=SIS % "b").run({"b": "0.8"})
    assert found["r0"]["value"] == "4"
    free, endemic = found["equilibria"]["states"]
    assert (free["stability"], endemic["stability"]) == ("unstable", "stable")
    assert endemic["amounts"] == pytest.approx([0.25, 0.75])


def test_changing_rates_have_an_r0_only_when_frozen():
    client = Client().open(text=SIS % "b*exp(-t)")
    assert "change with time" in client.run()["r0"]["reason"]
    frozen = client.run(freeze="log(2)")["r0"]
    assert frozen["value"] == "1.25"
    assert frozen["warnings"]


def test_strata_give_totals_and_one_control_for_each_family():
    client = Client(model := fracepi.load(HARD)).open()
    controls = {each["name"]: each["isScale"] for each in client.model["panel"]["controls"]}
    assert controls == {
        "alpha": False,
        "g": True,
        "n": True,
        "lag": False,
        "initial.S": True,
        "initial.I": True,
        "initial.D": False,
    }
    changes = {"g": "2", "lag": "0.25", "initial.S": "0.5"}
    text = client.download("toml", {"changes": changes}).decode()
    changed = fracepi.loads(text).values
    assert (changed["g[65+]"], changed["lag[0-4]"]) == (0.6, 0.25)
    assert changed["initial.S[65+, 1]"] == model.initial["S[65+, 1]"] / 2
    found = client.run(changes, until="1")
    assert [numbers(each)[0] for each in found["curves"]["y"]] == pytest.approx([200, 15, 0])
    assert "<mi>a</mi><mi>p</mi>" in found["equations"][0][0]
    table = client.download("csv", {"changes": changes, "until": 1}, {"until": 1}).decode()
    assert '"mean g = 0.4, lag = 0.25, mean initial.S = 16.6667"' in table


def test_values_given_to_the_command_are_a_scenario_of_their_own():
    client = Client(fracepi.loads(DECAY).with_values({"k": 4})).open()
    assert [client.run(scenario=x)["values"]["k"] for x in (None, 0, 1)] == [4, 1, 2]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"changes": {"k": "6"}}, "outside its range"),
        ({"changes": {"k": "much"}}, "k must be a number"),
        ({"changes": {"order": "0"}}, "order"),
        ({"changes": {"z": 1}}, "no value named 'z'"),
        ({"changes": [1]}, "wrong kind"),
        ({"until": "-1"}, "end of the run"),
        ({"operator": "other"}, "other"),
        ({"scenario": -1}, "no such scenario"),
    ],
)
def test_a_bad_value_gets_its_message_and_no_numbers(setting, words):
    found = Client().open(text=DECAY).run(**setting)
    assert list(found) == ["error"]
    assert words in found["error"]


def test_no_request_can_name_a_file(tmp_path):
    (table := tmp_path / "k.csv").write_text("a,k\nx,1\ny,2\n")
    (model := tmp_path / "own.toml").write_text(DECAY)
    text = f"""format = 1
        strata = {{ a = ["x", "y"] }}
        flows = ["X[i] ->: k[i]*X[i]"]
        initial = {{ "X[a]" = 1 }}
        parameters = {{ "k[a]" = {{ file = {json.dumps(str(table))} }} }}"""
    assert "file" in Client().ask("open", text=text)["error"]
    assert "no built-in model" in Client().ask("open", builtin=str(model))["error"]


def test_a_newer_run_stops_a_slow_one_which_then_says_nothing(monkeypatch):
    client, solving, errors = Client().open(text=DECAY), threading.Event(), []

    def held_up(model):
        if model.parameters["k"] == 2:
            solving.set()
            threading.current_thread().abandoned.wait()
        try:
            return fracepi.simulate(model)
        except fracepi.SolverError as error:
            errors.append(str(error))
            raise

    monkeypatch.setattr(session, "simulate", held_up)
    slow = client.begin("run", model=client.model["key"], setting={"changes": {"k": 2}})
    solving.wait()
    assert "curves" in client.run({"k": 3})
    assert list(client.parts(slow)) == ["values"]
    assert errors == ["The run was stopped at t = 0."]


def test_abandoned_work_is_interrupted():
    def endless():
        abandoned.set()
        while True:
            pass

    abandoned = threading.Event()
    budget = Budget(60, abandoned)
    assert budget.run(endless) is None
    assert budget.remaining > 30


def test_counts_lie_on_the_models_clock_beside_what_it_expects():
    client = Client().open(text=DECAY)
    text = "date,cases,deaths\n" + "".join(f"2024-03-0{d},{9 - d},0\n" for d in range(1, 7))
    unchosen = client.upload(text)
    assert unchosen["columns"] == ["date", "cases", "deaths"]
    assert unchosen["error"].startswith("Choose a column")
    asked = {"series": client.upload(text, column="cases")["series"]["key"]}
    assert ["new(X -> Y)", "New from X into Y, in each period"] in client.model["quantities"]
    found = client.run(counts={**asked, "quantity": "new(X -> Y)"})["curves"]["counts"]
    assert numbers(found["t"]).tolist() == [1, 2, 3, 4]
    assert numbers(found["observed"]).tolist() == [8, 7, 6, 5]
    assert numbers(found["expected"]) == pytest.approx(-np.diff(np.exp(-np.arange(5))), rel=1e-5)
    assert "2024-02-29" in found["notes"][0]
    assert "2 rows outside" in found["notes"][1]
    later = client.run(counts={**asked, "quantity": "X", "start": "2024-03-05"})["curves"]
    assert numbers(later["counts"]["observed"]).tolist() == [4, 3]
    wrong = client.run(counts={**asked, "quantity": "Z"})["curves"]
    assert "'Z'" in wrong["counts"]["reason"]


def test_downloads_hold_the_present_and_the_pinned_runs():
    client = Client().open(text=DECAY)
    settings = [{"changes": {"k": "3"}}, {"scenario": 1}]
    header, *rows = client.download("csv", *settings).decode().splitlines()
    ends = {row[0]: float(row[2]) for row in (each.split(",") for each in rows) if row[1] == "1.0"}
    assert header == "run,t,X,Y"
    assert ends == pytest.approx({"k = 3": np.exp(-3), "k = 2": np.exp(-2)}, rel=1e-5)
    assert client.download("pdf", *settings, curves=["X", "Y"], isPhase=True).startswith(b"%PDF")


@pytest.mark.parametrize("quantity", ["X", "new(X -> Y)"])
def test_a_downloaded_figure_has_the_counts(quantity, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    client = Client().open(text=DECAY)
    read = client.upload("day,ill\n1,8\n2,no report\n3,6\n4,5*\n", missing="no report; 5*")
    counts = {"series": read["series"]["key"], "quantity": quantity}
    client.download("png", {}, {"scenario": 1}, curves=["Y", "X"], counts=counts)
    *lines, dots = figures[0].axes[0].lines
    assert dots.get_xydata().tolist() == [[1, 8], [3, 6]]
    assert len(figures[0].axes) == (2 if quantity == "X" else 3)
    for k, line in zip((1, 2), lines, strict=True):
        t, y = line.get_data()
        before = 0 if quantity == "X" else np.exp(-k * (t - 1))
        assert y == pytest.approx(abs(before - np.exp(-k * t)), rel=1e-4)


def test_the_order_of_a_later_phase_has_a_slider():
    client = Client().open(text=DECAY + "[memory]\nphases = [{ from = 1, order = 0.7 }]")
    (control,) = (x for x in client.model["panel"]["controls"] if x["name"] == "order_2")
    assert (control["group"], control["value"], control["high"]) == ("memory", 0.7, 1)
    x = numbers(client.run({"order_2": "0.5"})["curves"]["y"][0])
    assert x[-1] == pytest.approx(np.exp(-1) * erfcx(np.sqrt(3)), rel=1e-5)
    saved = fracepi.loads(client.download("toml", {"changes": {"order_2": "0.5"}}).decode())
    assert fracepi.simulate(saved)["X"][-1] == pytest.approx(x[-1], rel=1e-5)


def test_thinning_keeps_a_spike_and_both_ends():
    times, curves = np.linspace(0, 1, 50_001), np.zeros((2, 50_001))
    curves[0, 12_345], curves[1, 777] = 5, -2
    kept, shown = thinned(times, curves)
    assert kept.size < 4_000
    assert (kept[0], kept[-1], shown[0].max(), shown[1].min()) == (0, 1, 5, -2)
