// One flow's timeline, drawn from short recordings that the router makes on request.

import { byId, setText } from "./dom.js";
import { axis, colour, makeChart } from "./plot.js";
import { getJSON, sleep } from "./router.js";
import { figure } from "./words.js";

const panel = byId("timeline");

// From the top. A mark runs from one time to another, in ms.
const lanes = [
  { key: "packets", colour: "blue", width: 1.5 },
  { key: "replies", colour: "quiet", width: 1.5 },
  { key: "lost", colour: "red", width: 4 },
  { key: "copies", colour: "purple", width: 2 },
  { key: "resent", colour: "green", width: 4 },
];

/**
 * Sorts a recording into lanes. A loss is marked at its packet, and a copy and
 * a repair at their own times.
 * @param {object[]} records
 * @returns {Object<string, Array<[number, number]>>}
 */
function toMarks(records) {
  const marks = Object.fromEntries(lanes.map((lane) => [lane.key, []]));
  const packets = new Map();
  const held = new Map();
  const isPacket = (r) => r.type === "packet" || r.type === "segment";
  const dataDirection = records.find((r) => isPacket(r) && r.seq)?.dir ?? "down";
  for (const r of records) {
    const at = (r.t_ns - records[0].t_ns) / 1e6;
    const mark = [at, at];
    if (isPacket(r)) {
      marks[r.dir === dataDirection ? "packets" : "replies"].push(mark);
      if (r.seq) packets.set(r.seq, mark);
      if (r.held) held.set(r.held, mark);
    } else if (r.type === "release" && held.has(r.held)) held.get(r.held)[1] = at;
    else if (r.type === "suspect") marks.lost.push(packets.get(r.seq) ?? mark);
    else if (r.type === "resend") marks.copies.push(mark);
    else if (r.type === "repaired") marks.resent.push(mark);
  }
  return marks;
}

let followed = null;
let opener = null;
let marks = toMarks([]);
// The recording's length, and the part of it that is shown, in ms.
let length = 1;
let view = { centre: 0, width: 1 };
// The repair that was last stepped to, and whether one is awaited in the next recordings.
let repair = -1;
let seeking = false;

function drawMarks(chart) {
  const { ctx, bbox } = chart;
  const laneHeight = bbox.height / lanes.length;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  if (repair >= 0) {
    ctx.fillStyle = colour("line")();
    ctx.fillRect(chart.valToPos(marks.resent[repair][0], "x", true) - 8 * devicePixelRatio, bbox.top, 16 * devicePixelRatio, bbox.height);
  }
  lanes.forEach((lane, i) => {
    const width = lane.width * devicePixelRatio;
    const top = bbox.top + (i + 0.2) * laneHeight;
    ctx.fillStyle = colour(lane.colour)();
    for (const [from, to] of marks[lane.key]) {
      const left = chart.valToPos(from, "x", true) - width / 2;
      ctx.fillRect(left, top, width, 0.6 * laneHeight);
      // How long a reply was held.
      ctx.globalAlpha = 0.3;
      ctx.fillRect(left, top, chart.valToPos(to, "x", true) - left, 0.6 * laneHeight);
      ctx.globalAlpha = 1;
    }
  });
  ctx.restore();
}

function zoomToSelection(chart) {
  const { left, width } = chart.select;
  const [from, to] = [chart.posToVal(left, "x"), chart.posToVal(left + width, "x")];
  chart.setSelect({ left: 0, width: 0 }, false);
  if (width > 0) look((from + to) / 2, to - from);
}

const chart = makeChart(panel.querySelector(".plot"), {
  height: 170,
  padding: [8, 20, 0, 0],
  legend: { show: false },
  cursor: { y: false, points: { show: false }, drag: { setScale: false } },
  scales: { x: { time: false, range: () => [view.centre - view.width / 2, view.centre + view.width / 2] }, y: { range: [0, lanes.length] } },
  axes: [
    axis({ size: 24, space: 70, values: (chart, ticks) => ticks.map((ms) => `${ms} ms`) }),
    axis({ size: 56, grid: { show: false }, splits: () => lanes.map((lane, i) => i + 0.5), values: () => lanes.map((lane) => lane.key).reverse() }),
  ],
  series: [{}, { paths: () => null, points: { show: false } }],
  hooks: { draw: [drawMarks], setSelect: [zoomToSelection] },
});

const isFrozen = () => byId("freeze").getAttribute("aria-pressed") === "true";

function freeze(frozen) {
  byId("freeze").setAttribute("aria-pressed", frozen);
  [seeking, repair] = [false, frozen ? repair : -1];
  draw();
}

function draw() {
  view.width = Math.min(Math.max(view.width, 1), length);
  view.centre = Math.min(Math.max(view.centre, view.width / 2), length - view.width / 2);
  chart.setData([[0, length], [0, 0]]);
  const part = `${figure(view.centre - view.width / 2)} to ${figure(view.centre + view.width / 2)} ms`;
  const at = repair < 0 ? "" : ` Repair ${repair + 1} of ${marks.resent.length} is at ${figure(marks.resent[repair][0])} ms.`;
  setText(byId("timeline-view"), seeking ? "Waiting for the next repair…" : isFrozen() ? `Frozen, showing ${part}.${at}` : "Live.");
}

// Whoever looks around wants the picture to keep still.
function look(centre, width) {
  view = { centre, width };
  freeze(true);
}

/** @param {1 | -1} by */
function step(by) {
  const next = Math.max(repair + by, 0);
  if (next < marks.resent.length) {
    repair = next;
    look(marks.resent[repair][0], view.width);
  } else if (by > 0) {
    freeze(false);
    seeking = true;
    draw();
  }
}

// A new recording shows as many packets as can be told apart, around its first repair.
function take(records, note) {
  marks = toMarks(records);
  repair = -1;
  length = Math.max(1, ...Object.values(marks).flat(2));
  const width = (length * chart.width) / 8 / Math.max(marks.packets.length, 1);
  view = { centre: marks.resent[0]?.[0] ?? 0, width };
  const counts = lanes.map(({ key }) => `${key} ${marks[key].length}`).join(", ");
  setText(byId("timeline-note"), marks.packets.length + marks.replies.length ? `In ${figure(length)} ms: ${counts}.` : note);
  if (seeking && marks.resent.length) step(1);
  else draw();
}

async function poll(flow) {
  while (followed === flow) {
    const tick = sleep(isFrozen() ? 200 : seeking ? 1000 : 2000);
    if (!isFrozen() && !document.hidden) {
      const records = await getJSON(`page/timeline/${flow.run}/${flow.id}`);
      if (followed === flow && !isFrozen())
        take(records ?? [], records ? "No packet of this connection crossed the router in the last second." : "The router did not answer.");
    }
    await tick;
  }
}

/** @returns {number | undefined} */
export const followedFlow = () => followed?.id;

/**
 * @param {{run: string, id: number, title: string}} flow
 * @param {HTMLElement} from gets the focus back
 */
export function followFlow(flow, from) {
  [followed, opener, panel.hidden] = [flow, { button: from, row: from.closest("article").firstElementChild }, false];
  setText(panel.querySelector("small"), flow.title);
  freeze(false);
  take([], "Recording…");
  panel.focus();
  poll(flow);
}

function close() {
  // The flow may have been forgotten meanwhile.
  if (panel.contains(document.activeElement)) (opener.button.checkVisibility() ? opener.button : opener.row).focus();
  [followed, panel.hidden] = [null, true];
}

/**
 * Closes a timeline from before a restart, since flow IDs start again.
 * @param {string} run
 */
export function keepTimelineOf(run) {
  if (followed && followed.run !== run) close();
}

const actions = {
  n: () => step(1),
  p: () => step(-1),
  "+": () => look(repair < 0 ? view.centre : marks.resent[repair][0], view.width / 2),
  "=": () => actions["+"](),
  "-": () => look(view.centre, view.width * 2),
  arrowleft: () => look(view.centre - view.width / 4, view.width),
  arrowright: () => look(view.centre + view.width / 4, view.width),
  f: () => freeze(!isFrozen()),
  escape: close,
};

for (const [id, key] of Object.entries({ next: "n", "zoom-in": "+", "zoom-out": "-", freeze: "f", close: "escape" })) byId(id).onclick = actions[key];

document.addEventListener("keydown", (event) => {
  const action = actions[event.key?.toLowerCase()];
  if (!action || !followed || event.ctrlKey || event.metaKey || event.altKey || (action !== close && !panel.contains(event.target))) return;
  event.preventDefault();
  action();
});
