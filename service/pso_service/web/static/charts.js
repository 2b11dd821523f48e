// Draws each element that has `data-figure` with Plotly, while it is in view.

/**
 * @typedef {Record<string, unknown>} Settings
 * @typedef {Record<string, Settings | undefined> & { meta?: { inputs: number[] } }} Layout
 * @typedef {{ data: Settings[], layout: Layout }} Figure
 * @typedef {object} Library
 * @property {(chart: Element, data: Settings[], layout: Settings, config: Settings) => Promise<unknown>} react
 * @property {(chart: Element) => void} purge
 */

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };
const AXES = ["xaxis", "yaxis", "yaxis2"];
const darkness = matchMedia("(prefers-color-scheme: dark)");
const isTouch = matchMedia("(pointer: coarse)").matches;

/** @type {Set<Element>} */
const inView = new Set();
/** All that its picture depends on, as it was last drawn. @type {WeakMap<Element, string>} */
const drawn = new WeakMap();
/** @type {Promise<Library> | undefined} */
let library;
let isScheduled = false;

const sight = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
    schedule();
  },
  { rootMargin: "300px" },
);
const sizes = new ResizeObserver(schedule);
darkness.addEventListener("change", schedule);

/** Call it when charts have come or changed. @param {Element} within */
export function watchCharts(within) {
  for (const chart of within.querySelectorAll("[data-figure]")) {
    sight.observe(chart);
    sizes.observe(chart);
  }
  schedule();
}

/** @param {Element} leaving */
export function forgetCharts(leaving) {
  for (const chart of [leaving, ...leaving.querySelectorAll("[data-figure]")]) {
    sight.unobserve(chart);
    sizes.unobserve(chart);
    inView.delete(chart);
    if (drawn.delete(chart)) void library?.then((plotly) => plotly.purge(chart));
  }
}

export const markInputs = schedule;

function schedule() {
  if (isScheduled || !inView.size) return;
  isScheduled = true;
  requestAnimationFrame(() => void drawNext().catch(retry));
}

/** @param {unknown} error */
function retry(error) {
  console.error(error);
  isScheduled = false;
}

/** One at a time, so that the page stays quick to the touch. */
async function drawNext() {
  const plotly = await (library ??= loadLibrary());
  const chart = [...inView].find((each) => drawn.get(each) !== sourceOf(each));
  if (chart) {
    drawn.set(chart, sourceOf(chart));
    // To the back of the queue, so that one that keeps changing does not starve the others.
    inView.delete(chart);
    inView.add(chart);
    /** @type {unknown} */
    const figure = JSON.parse(chart.getAttribute("data-figure") ?? "");
    const { data, layout } = /** @type {Figure} */ (figure);
    await plotly.react(chart, data, themed(chart, layout), CONFIG);
  }
  isScheduled = false;
  if (chart) schedule();
}

/** @returns {Promise<Library>} */
function loadLibrary() {
  return new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: "static/plotly.js" });
    script.onload = script.onerror = () => {
      const { Plotly } = /** @type {{ Plotly?: Library }} */ (window);
      if (Plotly) return resolve(Plotly);
      // The next update tries again.
      library = undefined;
      reject(new Error("Plotly did not load"));
    };
    document.head.append(script);
  });
}

function sliderValues() {
  const numbers = document.querySelectorAll(".slider input[type=number]");
  return [...numbers].map((input) => /** @type {HTMLInputElement} */ (input).valueAsNumber);
}

/** @param {Element} chart */
function sourceOf(chart) {
  const figure = chart.getAttribute("data-figure");
  return [chart.clientWidth, chart.clientHeight, darkness.matches, sliderValues(), figure].join();
}

/**
 * @param {Element} chart
 * @param {Layout} layout
 * @returns {Settings}
 */
function themed(chart, layout) {
  const style = getComputedStyle(chart);
  const [ink, muted, rule, ground] = ["ink", "muted", "rule", "card"].map((name) =>
    style.getPropertyValue(`--${name}`),
  );
  const axis = {
    automargin: true,
    exponentformat: "e",
    minexponent: 6,
    separatethousands: true,
    gridcolor: rule,
    zeroline: false,
    zerolinecolor: muted,
    title: { standoff: 8, font: { size: 12 } },
  };
  const values = sliderValues();
  const shapes = (layout.meta?.inputs ?? []).map((input, k) => {
    const [along, other] = k ? "yx" : "xy";
    return {
      type: "line",
      line: { color: layout.meta?.inputs[1] === undefined ? ink : "#ff4d6d", width: 1.5, dash: "dot" },
      [`${along}0`]: values[input],
      [`${along}1`]: values[input],
      [`${other}ref`]: "paper",
      [`${other}0`]: 0,
      [`${other}1`]: 1,
      visible: Number.isFinite(values[input]),
    };
  });
  const template = {
    layout: {
      // The ticks of a log scale are long, and would collide.
      xaxis: { ...axis, nticks: layout.xaxis?.type === "log" ? chart.clientWidth / 110 | 0 : 0 },
      yaxis: axis,
      font: { family: style.fontFamily, size: 12, color: muted },
      paper_bgcolor: "transparent",
      plot_bgcolor: "transparent",
      margin: { l: 10, r: 10, t: 10, b: 10 },
      showlegend: false,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "closest",
      hoverlabel: { bgcolor: ground, bordercolor: muted, font: { color: ink }, namelength: -1 },
      // A finger on a chart should scroll the page.
      dragmode: isTouch ? false : "zoom",
    },
  };
  // A zoom is kept for as long as the axes mean the same.
  const uirevision = JSON.stringify(AXES.map((name) => [layout[name]?.type, layout[name]?.title]));
  const size = { width: chart.clientWidth, height: chart.clientHeight };
  return { ...layout, ...size, template, shapes, uirevision };
}
