// Keeps a page's parts up to date, and sends its forms.
//
// A part has `data-source`. It is asked for again every second inside `data-live`, and whenever
// one of the forms in its `data-form` changes.

import { markInputs, watchCharts } from "./charts.js";
import { patch } from "./patch.js";

const RUNNING_MS = 1000;
const ENDED_MS = 4000;
const PATIENCE_MS = 15000;
// What a proxy answers in the place of a server that is away.
const NO_SERVER = [502, 504];

/** @param {string} html */
function parse(html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  return template.content;
}

/** The server's reason for a refusal. @param {Response} response */
async function reason(response) {
  const message = parse(await response.text()).querySelector("#message");
  return message?.textContent ?? `the server answered ${response.status}`;
}

/** @param {boolean} isOffline */
function showOffline(isOffline) {
  /** @type {HTMLElement} */ (document.getElementById("offline")).hidden = !isOffline;
}

class Part {
  tag = "";
  isLoading = false;
  isStale = false;

  /** @param {HTMLElement} element */
  constructor(element) {
    this.element = element;
    this.isLive = element.closest("[data-live]") !== null;
    const ids = element.dataset.form?.split(" ") ?? [];
    this.forms = ids.map((id) => /** @type {HTMLFormElement} */ (document.getElementById(id)));
    for (const form of this.forms) {
      form.addEventListener("input", () => form.checkValidity() && void this.refresh());
      form.addEventListener("submit", (event) => event.preventDefault());
    }
  }

  /** One request at a time. What changes meanwhile is asked for next. */
  async refresh() {
    this.isStale = true;
    if (this.isLoading) return;
    this.isLoading = true;
    // Only the first part is always quick to make, so only it tells that the server is silent.
    const alarm = this === parts[0] ? setTimeout(showOffline, PATIENCE_MS, true) : undefined;
    try {
      while (this.isStale) {
        this.isStale = false;
        await this.load();
      }
    } catch (error) {
      if (!(error instanceof TypeError)) throw error;
      showOffline(true);
      if (!this.isLive) setTimeout(() => this.refresh(), RUNNING_MS);
    } finally {
      clearTimeout(alarm);
      this.isLoading = false;
    }
  }

  async load() {
    const url = new URL(this.element.dataset.source ?? "", document.baseURI);
    for (const [name, value] of this.forms.flatMap((form) => [...new FormData(form)])) {
      if (typeof value === "string") url.searchParams.set(name, value);
    }
    const response = await fetch(url, { headers: this.tag ? { "If-None-Match": this.tag } : {} });
    if (NO_SERVER.includes(response.status)) throw new TypeError("the server does not answer");
    showOffline(false);
    if (response.status === 401) return location.reload();
    if (response.status === 304) return;
    const stage = currentStage();
    patch(this.element, response.ok ? parse(await response.text()) : notice(await reason(response)));
    this.tag = response.headers.get("ETag") ?? "";
    watchCharts(this.element);
    if (currentStage() !== stage) refreshAll();
  }
}

/** @param {string} text */
function notice(text) {
  const content = parse('<p class="notice bad text"></p>');
  content.children[0].textContent = text;
  return content;
}

function currentStage() {
  return document.querySelector("[data-stage]")?.getAttribute("data-stage");
}

function refreshAll() {
  for (const part of parts) void part.refresh();
}

function poll() {
  for (const part of document.hidden ? [] : parts) {
    if (part.isLive && !part.isLoading) void part.refresh();
  }
  setTimeout(poll, document.querySelector("[data-ended]") ? ENDED_MS : RUNNING_MS);
}

/** Sends an action without leaving the page. @param {HTMLFormElement} form */
async function act(form) {
  const refusal = /** @type {HTMLElement} */ (document.getElementById("refusal"));
  if (form.dataset.question && !confirm(form.dataset.question)) return;
  try {
    const response = await fetch(form.action, {
      method: "POST",
      body: new FormData(form),
      redirect: "manual",
    });
    const isDone = response.type === "opaqueredirect";
    refusal.textContent = isDone ? "" : await reason(response);
    if (isDone) form.reset();
  } catch {
    refusal.textContent = "The server did not answer, so this may not have been done.";
  }
  refusal.hidden = !refusal.textContent;
  refreshAll();
}

/** Ties a slider to its number. @param {Element} slider */
function tie(slider) {
  const [number, range] = slider.querySelectorAll("input");
  // A thousandth of the range is finer than a hand can set, and keeps the number short.
  const exponent = Math.floor(Math.log10(Number(range.max) - Number(range.min))) - 3;
  range.addEventListener("input", () => {
    const rounded = Math.round(range.valueAsNumber / 10 ** exponent) * 10 ** exponent;
    const inside = Math.min(Math.max(rounded, Number(range.min)), Number(range.max));
    number.value = String(inside === rounded ? Number(rounded.toPrecision(14)) : inside);
  });
  number.addEventListener("input", () => number.value && (range.value = number.value));
  slider.addEventListener("input", markInputs);
}

const parts = [...document.querySelectorAll("[data-source]")].map(
  (element) => new Part(/** @type {HTMLElement} */ (element)),
);
document.querySelectorAll(".slider").forEach(tie);
document.addEventListener("submit", (event) => {
  if (event.target instanceof HTMLFormElement && "action" in event.target.dataset) {
    event.preventDefault();
    void act(event.target);
  }
});
document.addEventListener("visibilitychange", () => document.hidden || refreshAll());
watchCharts(document.body);
refreshAll();
setTimeout(poll, RUNNING_MS);
