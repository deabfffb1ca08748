// Figures in words, with the digits that the commands give them.

/** @param {number} n */
export const figure = (n) => n.toFixed(n >= 99.95 || n === 0 ? 0 : n >= 1.995 ? 1 : 2);

/** @param {number} n */
export const count = (n) => n.toLocaleString("en");

/** @param {number} fraction */
export const percent = (fraction) => `${Number((100 * fraction).toPrecision(2))}%`;

/** @param {number} n */
export function bytes(n) {
  const step = Math.min(4, Math.floor(Math.log10(Math.max(n, 1) / 0.99995) / 3));
  return step ? `${(n / 1000 ** step).toFixed(1)} ${"kMGT"[step - 1]}B` : `${Math.round(n)} B`;
}

/** @param {number} seconds */
export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export const join = (...parts) => parts.filter(Boolean).join(" · ");

/** @typedef {Object<string, any>} Totals as the router's history has them */

/** @param {Totals} t */
export const down = (t) => t.tcp_bytes.down + t.quic_bytes.down + t.other_bytes.down;

/** @param {Totals} t */
export const up = (t) => t.tcp_bytes.up + t.quic_bytes.up + t.other_bytes.up;

/** @param {?Totals} t */
export const loss = (t) => (t?.loss == null ? "unknown" : percent(t.loss));

/** @param {Totals} t */
export function cost(t) {
  if (t.copies === 0) return "no copies sent";
  const seconds = t.air_us / 1e6;
  const air = seconds === 0 ? "time on air unknown" : `at least ${seconds < 1 ? `${Math.floor(1000 * seconds)} ms` : seconds < 120 ? `${seconds.toFixed(1)} s` : duration(seconds)} of air`;
  return `for ${bytes(t.copied_bytes)} of copies, ${air}`;
}

/**
 * Reads a time by the router's own clock face, whatever zone the browser is in.
 * @param {string} stamp
 * @param {Intl.DateTimeFormatOptions} parts
 */
export const routerTime = (stamp, parts) => new Date(`${stamp.slice(0, 19)}Z`).toLocaleString("en-GB", { timeZone: "UTC", ...parts });

export const clockParts = { hour: "2-digit", minute: "2-digit" };
export const dayParts = { day: "numeric", month: "short" };
