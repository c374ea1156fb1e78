// Ties the page together: a change of any control asks for a run, whose parts are shown as they come.

import { ask, connected, ignore } from "./channel.js";
import { Controls } from "./controls.js";
import { Counts } from "./counts.js";
import { byId, bytesOf, element, numbersOf, offer, say } from "./dom.js";
import { Results } from "./results.js";
import { preparePasting, showCatalogue } from "./start.js";
import { View } from "./view.js";

// While a slider is dragged, a run may take this long before a newer one replaces it.
const PATIENCE = 150; // ms
const NOTICE_AFTER = 300; // ms, so that a quick run passes without a flicker
const STARTING = "Starting the solver. On first use it is compiled, which takes some seconds.";

const view = new View();
let model, scenario, controls, results, counts;
let isReady = false;
let version = 0; // counts the changes of the controls
let awaited = null; // the run whose curves have not come yet
let postponed = null; // the timer of a run that waits for those
let notice = null; // the timer of the words that say why the curves are late

function showScreen(name) {
  for (const id of ["loading", "start", "live"]) byId(id).hidden = id !== name;
  byId("another").hidden = name !== "live";
  byId("back").hidden = name !== "start" || !model;
  byId("title").textContent = name === "live" ? model.title || "Your model" : "Explore a model";
  document.title = `${byId("title").textContent} · fracepi`;
  byId("title").focus(); // the keyboard starts again from the top
}

function offerPin() {
  byId("pin").disabled = byId("live").dataset.state !== "fresh" || !view.hasRoomToPin;
}

/** "fresh", "waiting", or "failed" if the curves are those of the last values that worked. */
function setState(state, failure = "") {
  byId("live").dataset.state = state;
  offerPin();
  clearTimeout(notice);
  if (state === "waiting") {
    notice = setTimeout(() => say(byId("busy"), isReady ? "Solving…" : STARTING), NOTICE_AFTER);
    return;
  }
  const kept = failure && view.run ? "\nThe curves are for the last values that worked." : "";
  say(byId("failure"), failure + kept);
  say(byId("busy"), "");
}

function setting() {
  const { t: until, ...changes } = Object.fromEntries(controls.changes);
  return { scenario, changes, operator: byId("operator").value, until };
}

function unpacked({ t, y, memory, counts: overlay }, asked) {
  const run = { t: numbersOf(t), y: y.map(numbersOf), memory, setting: asked.setting };
  if (!overlay?.t) return run;
  const arrays = ["t", "observed", "expected"].map((key) => [key, numbersOf(overlay[key])]);
  return {
    ...run,
    counts: { ...overlay, ...Object.fromEntries(arrays), key: JSON.stringify(asked.counts) },
  };
}

function run() {
  dropRuns();
  awaited = performance.now();
  const own = version;
  const isFresh = () => own === version;
  const asked = {
    model: model.key,
    setting: setting(),
    counts: counts.wanted,
    freeze: byId("freeze").value,
  };
  const arrived = (state, failure) => {
    awaited = null;
    if (isFresh()) setState(state, failure);
    else if (isReady) run();
  };
  ask("run", asked, {
    values: (values) => isFresh() && controls.follow(values),
    curves(curves) {
      const wasFresh = isFresh();
      if (!wasFresh) arrived(); // the server solves the next run while this one is drawn
      view.show(unpacked(curves, asked));
      counts.tell(curves.counts);
      results.warn("curves", [...curves.warnings, ...(curves.counts?.warnings ?? [])], wasFresh);
      if (wasFresh) arrived("fresh");
    },
    failure(message) {
      results.warn("curves", [], isFresh());
      arrived("failed", message);
    },
    r0: (content) => results.show("r0", content, isFresh()),
    equations: (content) => results.show("equations", content, isFresh()),
    equilibria(content) {
      results.show("equilibria", content, isFresh());
      if (isFresh() && byId("live").dataset.state === "fresh")
        view.showStates(content.states ?? []);
    },
    error(message) {
      if (isFresh()) results.clear("Not given for these values.");
      arrived("failed", message);
    },
  });
}

function dropRuns() {
  ignore("run");
  clearTimeout(postponed);
  awaited = postponed = null;
}

function outdate() {
  version++;
  results.outdate();
  view.showStates([]);
  setState("waiting");
}

function changed() {
  outdate();
  if (!isReady) return;
  const wait = awaited === null ? 0 : awaited + PATIENCE - performance.now();
  if (wait <= 0) run();
  else postponed ??= setTimeout(run, wait);
}

function usePanel(panel, place) {
  scenario = place;
  controls = new Controls(panel, model.timeUnit, changed);
  byId("operator").value = panel.operator;
  byId("reset").onclick = () => usePanel(panel, place);
  changed();
}

function useModel(opened) {
  dropRuns();
  for (const task of ["scenario", "download"]) ignore(task);
  [model, results, isReady] = [opened, new Results(opened), false];
  offer(byId("scenario"), [...model.scenarios.entries()], model.scenario);
  offer(byId("operator"), Object.entries(model.operators), "");
  byId("scenario-choice").hidden = model.scenarios.length < 2;
  byId("operator-title").textContent = model.hasPhases
    ? "Operator, until a phase sets its own"
    : "Operator";
  byId("freezing").hidden = !model.changesWithTime;
  byId("freeze").value = "";
  say(
    byId("about"),
    [model.note, model.source && `Source: ${model.source}`].filter(Boolean).join(" "),
  );
  for (const id of ["busy", "failure", "download-status"]) say(byId(id), "");
  showScreen("live");
  view.open(model);
  counts.open(model);
  usePanel(model.panel, model.scenario);
}

function open(fields, questions) {
  const whenDone = () => {
    if (!model || isReady) return;
    isReady = true;
    changed();
  };
  say(byId("start-error"), "");
  ask("open", fields, {
    questions,
    model: useModel,
    done: whenDone,
    error(message) {
      whenDone();
      if (byId("start").hidden) showScreen("start");
      say(byId("start-error"), message);
    },
  });
}

function chooseScenario() {
  const place = Number(byId("scenario").value);
  dropRuns();
  outdate();
  ask(
    "scenario",
    { model: model.key, scenario: place },
    {
      panel: (panel) => usePanel(panel, place),
      error(message) {
        byId("scenario").value = scenario;
        results.clear("");
        setState("failed", message);
      },
    },
  );
}

function pin() {
  const { order, ...changes } = view.run.setting.changes; // `memory` tells the order
  const parts = [
    ...(scenario ? [model.scenarios[scenario]] : []),
    view.run.memory,
    ...controls.told(changes),
  ];
  view.pin(parts.flatMap((part) => ["; ", part]).slice(1), offerPin);
  offerPin();
}

function download(kind) {
  const status = byId("download-status");
  const settings = [setting(), ...view.pins.map((each) => each.setting)];
  const curves = view.shown.map((place) => model.curves[place].name);
  const { isPhase } = view;
  const hasCounts = view.run?.counts && !isPhase && !["toml", "csv"].includes(kind);
  const stem = (model.title.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? ["model"])
    .slice(0, 6)
    .join("-");
  say(status, "Preparing the file…");
  ask(
    "download",
    { model: model.key, kind, settings, curves, isPhase, counts: hasCounts && counts.wanted },
    {
      file(content) {
        const href = URL.createObjectURL(
          new Blob([bytesOf(content)], { type: "application/octet-stream" }),
        );
        element("a", { href, download: `${stem}.${kind}` }).click();
        setTimeout(() => URL.revokeObjectURL(href), 60_000);
        say(status, `Your browser has been given ${stem}.${kind}.`);
      },
      error: (message) => say(status, `Not downloaded. ${message}`),
    },
  );
}

byId("another").onclick = () => showScreen("start");
byId("back").onclick = () => showScreen("live");
byId("scenario").onchange = chooseScenario;
byId("operator").onchange = byId("freeze").onchange = changed;
byId("pin").onclick = pin;
for (const button of byId("downloads").querySelectorAll("button")) {
  button.onclick = () => download(button.value);
}

await connected;
ask(
  "greet",
  {},
  {
    greeting({ hasModel, largestUpload, largestModel }) {
      counts = new Counts(largestUpload, changed);
      preparePasting(open, largestModel);
      if (hasModel) open({});
      else showScreen("start");
    },
    catalogue: (models) => showCatalogue(models, open),
  },
);
