// The list of devices, each with its details and connections.

import { byId, fill, setText, showList } from "./dom.js";
import { followFlow, followedFlow } from "./timeline.js";
import { bytes, clockParts, cost, count, dayParts, down, duration, figure, join, loss, percent, routerTime, up } from "./words.js";

function describeLink(device) {
  if (device.link === "lossy" || device.link === "good")
    return { linkLabel: `Wi-Fi, last ${duration(device.seconds)}`, link: `${device.link === "good" ? "Good" : "Lossy"}: ${percent(device.loss)} lost` };
  return { linkLabel: "Wi-Fi, now", link: { unknown: "Not known yet", unwatched: "Not watched", idle: "Idle", gone: "Not connected" }[device.link] };
}

function describeRepair(device) {
  if (device.excluded) return "Left out";
  if (device.paused) return device.paused_seconds ? `Paused, ${duration(device.paused_seconds)} more` : "Paused";
  if (device.withheld) return "Off for a measurement";
  if (device.profile === "observe") return "Only watched";
  return device.helped ? "Being helped" : "";
}

/** @param {Object<string, ?number>} radio what the driver does not say is null */
function describeRadio(radio) {
  const part = (name, value, unit = "") => `${name} ${value == null ? "unknown" : count(value) + unit}`;
  return `${join(part("signal", radio.signal_dbm, " dBm"), part("rate", radio.rate_mbit, " Mbit/s"))}; since it joined, ${join(part("retries", radio.retries), part("failures", radio.failures))}`;
}

function describeComparison(c) {
  const outcome = c.outcome === "no-difference" ? "the two cannot be told apart" : `${figure(c.ratio)} times as fast (${figure(c.ratio_low)} to ${figure(c.ratio_high)})`;
  const when = routerTime(c.start, { ...dayParts, ...clockParts });
  return `${figure(c.with_repair.mbit)} Mbit/s with repair and ${figure(c.without_repair.mbit)} without: ${outcome}, on ${when}`;
}

function facts(device, view) {
  const inUse = device.link !== "idle" && device.link !== "gone";
  const comparison = view.comparisons.find((c) => c.id === device.id);
  const totals = view.totalsOf(device.id);
  return Object.entries({
    [`Last ${duration(device.seconds)}`]: inUse && device.reason !== "no-quic" && device.explanation && `${device.title}: ${device.explanation}`,
    Now: inUse && join(device.rtt_ms && `${figure(device.rtt_ms)} ms round trip on the Wi-Fi`, device.copy_air && `copies take ${percent(device.copy_air)} of the air`, device.sending_ahead && "packets are sent twice"),
    [`Last ${view.label}`]: totals && `${bytes(down(totals))} down and ${bytes(up(totals))} up; ${count(totals.repairs)} resent, ${cost(totals)}`,
    "Measured gain": comparison ? describeComparison(comparison) : device.link === "lossy" && "not yet: run “pemi-router compare” during a long download",
    Radio: device.radio && describeRadio(device.radio),
    Addresses: join(...(device.addresses ?? []), device.mac, device.lan && `on ${device.lan}`),
  }).filter(([, words]) => words);
}

function updateFlow(element, flow, device, run) {
  const age = duration(flow.age_seconds);
  fill(element, {
    remote: `${flow.protocol.toUpperCase()} ${flow.remote ? `with ${flow.remote}` : `connection ${flow.id}`}`,
    result: join(flow.closed ? "closed" : !flow.active && `idle for ${duration(flow.idle_seconds)}`, flow.result),
    downLabel: `Down, in ${age}`,
    down: bytes(flow.bytes_down),
    resentLabel: `Resent, in ${age}`,
    resent: count(flow.repaired),
  });
  element.classList.toggle("helped", flow.helped);
  element.setAttribute("aria-pressed", followedFlow() === flow.id);
  element.onclick = () => followFlow({ run, id: flow.id, title: `${nameOf(device)}, ${element.querySelector("[data-text=remote]").textContent}` }, element);
}

export const nameOf = (device) => device.name || device.address || device.id;

function updateDevice(element, device, state, view) {
  const [row, details] = element.children;
  const totals = view.totalsOf(device.id);
  const open = view.chosen === device.id;
  const nothing = !view.span ? "…" : view.problem ? "unknown" : "none";
  element.dataset.link = device.link;
  fill(row, {
    ...describeLink(device),
    name: nameOf(device),
    address: device.name ? device.address || device.id : device.mac,
    worst: state.status.worst === device.id && "Loses most",
    repair: describeRepair(device),
    speed: device.link === "idle" || device.link === "gone" ? "–" : `${figure(device.down_mbit)} Mbit/s`,
    downLabel: `Down, ${view.label}`,
    down: totals ? bytes(down(totals)) : nothing,
    lostLabel: `Lost, ${view.label}`,
    lost: view.span ? loss(totals) : "…",
    resentLabel: `Resent, ${view.label}`,
    resent: totals ? count(totals.repairs) : nothing,
  });
  row.setAttribute("aria-expanded", open);
  row.onclick = () => view.choose(open ? null : device.id);
  details.hidden = !open;
  if (!open) return;
  showList(details.firstElementChild, "fact", facts(device, view), ([term]) => term, (fact, [term, words]) => fill(fact, { term, words }));
  const flows = (device.listed ?? []).toSorted((a, b) => b.active - a.active || b.id - a.id);
  showList(details.lastElementChild, "flow", flows, (flow) => `${state.run}/${flow.id}`, (button, flow) => updateFlow(button, flow, device, state.run));
}

/** Lists the connected devices, and then those that the span remembers. */
export function showDevices(state, view) {
  const listed = state.devices ?? [];
  const more = state.status.clients > listed.length;
  const gone = more ? [] : (view.span?.devices ?? []).filter(({ id }) => !listed.some((device) => device.id === id)).slice(0, 100);
  const all = [...listed, ...gone.map(({ id, name }) => ({ id, name, link: "gone" }))];
  showList(byId("devices"), "device", all, (device) => device.id, (element, device) => updateDevice(element, device, state, view));
  setText(byId("device-count"), `${state.status.clients} connected`);
  let note = "Choose a device for its own charts and connections.";
  if (more) note = `These are the ${listed.length} whose Wi-Fi is worst. “pemi-router clients” lists all.`;
  else if (all.length === 0) note = "No device has joined yet.";
  else if (all.find((device) => device.id === view.chosen)?.listed) note = "Choose a connection to see its packets.";
  else if (view.chosen) note = "Choose the device again for the charts of all.";
  setText(byId("devices-note"), note);
  return all;
}
