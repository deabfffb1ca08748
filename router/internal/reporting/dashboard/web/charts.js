// The history's three charts, for the household or one device.

import { byId, fill, setText } from "./dom.js";
import { axis, colour, makeChart } from "./plot.js";
import { bytes, clockParts, cost, count, dayParts, down, figure, loss, percent, routerTime, up } from "./words.js";

/** Each span has a tick at every so many periods, and is fetched every so many seconds. */
export const spans = {
  live: { label: "5 min", tick: 12, each: "every 5 s", parts: { ...clockParts, second: "2-digit" }, refresh: 1 },
  hour: { label: "60 min", tick: 15, each: "by the minute", parts: clockParts, refresh: 5 },
  day: { label: "24 h", tick: 6, each: "by the hour", parts: clockParts, refresh: 10 },
  month: { label: "30 days", tick: 7, each: "by the day", parts: dayParts, refresh: 10 },
};

// What the charts show now. The last period is at x = 0, and the others before it.
let kind = spans.live;
let label = kind.label;
let periods = [];

const timeAt = (x) => {
  const period = periods[periods.length - 1 + x];
  return period ? routerTime(period.start, kind.parts) : "";
};

// A router that has just started has fewer live periods.
const width = () => Math.max(periods.length, 14);
const tickAt = (x) => (kind !== spans.live ? timeAt(x) : x ? `${x / kind.tick} min` : "now");

// The live periods differ a little in length, so they show speeds.
const volume = (n) => (kind === spans.live ? `${figure(n)} Mbit/s` : bytes(n));
const amount = (period, n) => (kind === spans.live ? (8 * n) / 1e6 / period.seconds : n);
const bars = uPlot.paths.bars({ size: [0.8, 24] });

// Stacked series come tallest first, and each one's value includes those after it.
const specs = [
  {
    id: "traffic",
    floor: () => (kind === spans.live ? 1 : 1e6),
    format: volume,
    series: [
      ["other", "quiet", (p, t) => amount(p, down(t))],
      ["QUIC", "purple", (p, t) => amount(p, t.quic_bytes.down + t.tcp_bytes.down)],
      ["TCP", "blue", (p, t) => amount(p, t.tcp_bytes.down)],
    ],
    whole: (t) => [t.other_bytes.down, t.quic_bytes.down, t.tcp_bytes.down].map(bytes),
    texts: (t) => ({ total: bytes(down(t)), beside: `and ${bytes(up(t))} up` }),
  },
  {
    id: "loss",
    floor: () => 0.01,
    format: percent,
    line: true,
    series: [["lost", "red", (p, t) => t.loss ?? null]],
    whole: (t) => [loss(t)],
    texts: (t) => ({ total: loss(t), beside: t.loss == null ? "too little was seen to tell" : `${count(t.lost)} of ${count(t.observed)} packets` }),
  },
  {
    id: "resent",
    floor: () => 4,
    format: count,
    series: [["resent", "green", (p, t) => t.repairs]],
    whole: (t) => [count(t.repairs)],
    texts: (t) => ({ total: count(t.repairs), beside: cost(t) }),
  },
];

const none = { down: 0, up: 0 };
const nothing = { tcp_bytes: none, quic_bytes: none, other_bytes: none, repairs: 0, copies: 0 };
let whole = nothing;

// The legend gives the period under the pointer, or else the whole span.
function legendValue(spec, chart, i, index) {
  if (index == null) return spec.whole(whole)[i - 1];
  const value = chart.data[i][index];
  return value == null ? "unknown" : spec.format(value - (chart.data[i + 1]?.[index] ?? 0));
}

const charts = specs.map((spec) =>
  makeChart(byId(spec.id), {
    height: 150,
    padding: [10, 24, 0, 0],
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    legend: { markers: { width: 0, fill: (chart, i) => `var(--${spec.series[i - 1][1]})` } },
    scales: {
      x: { time: false, range: () => [0.4 - width(), 0.6] },
      y: { range: (chart, min, max) => [0, Math.max(spec.floor(), 1.1 * (max ?? 0))] },
    },
    axes: [
      axis({
        size: 24,
        grid: { show: false },
        splits: () => Array.from({ length: Math.ceil(width() / kind.tick) }, (_, i) => -i * kind.tick).reverse(),
        values: (chart, ticks) => ticks.map(tickAt),
      }),
      axis({ size: spec.id === "traffic" ? 66 : 48, space: 32, gap: 3, values: (chart, ticks) => ticks.map((n) => (n ? spec.format(n).replace(/\.0+ /, " ") : "0")) }),
    ],
    series: [
      { label: "", value: (chart, x) => (x == null ? label : timeAt(x)) },
      ...spec.series.map(([label, name]) => ({
        label,
        value: (chart, value, i, index) => legendValue(spec, chart, i, index),
        ...(spec.line
          ? { stroke: colour(name), width: 1.5, points: { show: true, size: 4, fill: colour(name) } }
          : { fill: colour(name), width: 0, paths: bars, points: { show: false } }),
      })),
    ],
  }),
);

/** @param {?string} name that of the chosen device */
export function showCharts(view, name) {
  const { span } = view;
  const known = span && !(view.problem && span.devices.length === 0);
  byId("history").hidden = !known;
  if (!known) return;
  kind = spans[view.spanName];
  label = view.label;
  const own = view.chosen ? view.totalsOf(view.chosen) : span;
  const byStart = new Map(own?.periods?.map((period) => [period.start, period]));
  whole = own ?? nothing;
  periods = (span.periods ?? []).map(({ start }, i, all) => ({ start, seconds: (Date.parse(all[i + 1]?.start ?? span.to) - Date.parse(start)) / 1000 }));
  // A period that has only just begun has no speed yet.
  if (kind === spans.live && periods.at(-1)?.seconds < 1) periods.pop();
  setText(byId("history-of"), name ?? "All devices");
  setText(byId("history-span"), `the last ${label}, ${kind.each}`);
  const xs = periods.map((period, i) => i + 1 - periods.length);
  specs.forEach((spec, i) => {
    fill(byId(spec.id), spec.texts(whole));
    charts[i].setData([xs, ...spec.series.map(([, , value]) => periods.map((period) => value(period, byStart.get(period.start) ?? nothing)))]);
    charts[i].redraw(false, true); // the ticks' times move on, though their places do not
  });
}
