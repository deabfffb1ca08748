// What the charts and the timeline share.

/**
 * Returns a function that gives the theme's colour as it is at that moment.
 * @param {string} name
 */
export const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** @param {object} options uPlot's options for an axis */
export const axis = (options) => ({
  stroke: colour("quiet"),
  font: "11px system-ui, sans-serif",
  grid: { stroke: colour("line"), width: 1 },
  ticks: { show: false },
  ...options,
});

/**
 * Makes a chart at the end of box, which follows the box's width and the theme.
 * @param {HTMLElement} box
 * @param {object} options uPlot's options
 */
export function makeChart(box, options) {
  const chart = new uPlot({ width: 200, ...options }, options.series.map(() => []), box);
  new ResizeObserver(([{ contentRect }]) => {
    if (contentRect.width > 0) chart.setSize({ width: Math.floor(contentRect.width), height: options.height });
  }).observe(box);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => chart.redraw());
  return chart;
}
