// Polls the router and hands its state to each part of the page.

import { showCharts, spans } from "./charts.js";
import { nameOf, showDevices } from "./devices.js";
import { byId, fill, setText, showList } from "./dom.js";
import { getJSON, sleep } from "./router.js";
import { keepTimelineOf } from "./timeline.js";
import { duration, join } from "./words.js";

// The router's latest answers, or null while there is none that is fresh.
let state = null;
let history = null;
let historyDue = 0;
let chosen = null;

const spanName = () => byId("spans").querySelector(":checked").value;

/** @param {{title: string, text: string}} headline */
function showHeadline({ title, text }) {
  const box = byId("headline");
  box.dataset.title = title;
  document.title = `${title} – pemi-router`;
  setText(box.firstChild, title);
  setText(box.lastChild, `: ${text}.`);
}

// The live span starts again with the router.
function labelOf(span) {
  const seconds = span && (Date.parse(span.to) - Date.parse(span.from)) / 1000;
  return spanName() === "live" && seconds < 290 ? duration(Math.max(seconds, 1)) : spans[spanName()].label;
}

function show() {
  document.body.classList.toggle("stale", !state);
  if (!state) return;
  const { status } = state;
  const span = history?.spans[spanName()];
  const totals = new Map(span?.devices.map((device) => [device.id, device]));
  const view = {
    span, chosen, choose,
    spanName: spanName(),
    label: labelOf(span),
    problem: history?.problem,
    comparisons: history?.comparisons ?? [],
    totalsOf: (id) => totals.get(id),
  };
  const lans = status.lans?.map((lan) => lan.name).join(", ");
  setText(byId("about"), status.version && join(lans, `${status.profile} profile`, `up ${duration(status.uptime_seconds)}`, status.version));
  showHeadline(status.headline);
  const warnings = [...(status.warnings ?? []), ...(view.problem ? [{ code: "history", message: view.problem }] : [])];
  showList(byId("warnings"), "warning", warnings, (w) => w.code + w.message, (element, w) =>
    fill(element, { message: `Problem: ${w.message}.`, remedy: w.remedy && `Remedy: ${w.remedy}.` }),
  );
  const device = showDevices(state, view).find(({ id }) => id === chosen);
  showCharts(device ? view : { ...view, chosen: null }, device && nameOf(device));
}

/** @param {?string} id */
function choose(id) {
  chosen = id;
  show();
}

// The history waits for the disk, so the rest of the page does not wait for it.
async function fetchHistory() {
  const name = spanName();
  historyDue = Infinity;
  const answer = await getJSON(`page/history/${name}`);
  if (name !== spanName()) return;
  history = answer;
  historyDue = performance.now() + 1000 * (answer ? spans[name].refresh : 1) - 500;
  show();
}

byId("spans").onchange = () => {
  show();
  fetchHistory();
};

// A tab that comes back must not show what it knew when it was left.
document.onvisibilitychange = () => {
  [state, history, historyDue] = [null, null, 0];
  showHeadline({ title: "Connecting", text: "asking the router" });
  show();
};

for (;;) {
  const tick = sleep(1000);
  if (!document.hidden) {
    const run = state?.run;
    state = await getJSON("page/state");
    if (state?.run !== run) [history, historyDue] = [null, 0];
    if (state) keepTimelineOf(state.run);
    else showHeadline({ title: "No answer", text: "the router has stopped, or cannot be reached from here" });
    if (state && performance.now() >= historyDue) fetchHistory();
    show();
  }
  await tick;
}
