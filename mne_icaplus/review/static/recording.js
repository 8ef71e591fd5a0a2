// One recording: keeps the page, the tables on disk and the plots in step.

import { Averages } from "./averages.js";
import { Card } from "./card.js";
import { $, byFit, clearAlert, element, get, pageOf, post, setUpApply, showAlert } from "./common.js";
import { Enlarged } from "./enlarged.js";
import { FaultList } from "./faults.js";
import { showSummary } from "./summary.js";
import { Viewer } from "./viewer.js";

const key = new URLSearchParams(location.search).get("key");
const PREVIEW_DELAY_MS = 500;

let recording, state, selected;
let cards = [];
const viewer = new Viewer(refreshPlots, propose);
const averages = new Averages(refreshPlots);
const enlarged = new Enlarged(refreshPlots);
const faults = new FaultList(viewer, {
  edit: (action, body, then) => enqueue(() => edit(action, body).then(then)),
  show: (fault) => {
    openView("viewer");
    viewer.showFault(fault);
  },
});

// The tabs

let view, list;

function press(tabs, name) {
  for (const tab of $(tabs).children) tab.setAttribute("aria-pressed", tab.id === `to-${name}`);
}

function openView(name) {
  press("views", (view = name));
  for (const each of ["viewer", "averages", "enlarged"]) $(each).hidden = each !== name;
  refreshPlots();
}

function openList(name) {
  press("lists", (list = name));
  $("cards").hidden = name === "faults";
  $("faults").hidden = name !== "faults";
  $("grid").hidden = name !== "grid";
  $("cards").classList.toggle("with-grid", name === "grid");
  if (name === "grid") cards.forEach((card) => card.drawTile());
  if (name === "faults") return scrollTo(0, Math.min(scrollY, $("lists").parentNode.offsetTop - 70));
  faults.outline(null);
  if (selected) viewer.strongest = selected.weights.map(([channel]) => channel);
  refreshPlots();
}

function propose(fault) {
  openList("faults");
  faults.propose(fault);
}

// The tables

let edits = Promise.resolve();

/** Run tasks one by one, so that each names the version that the last one wrote. */
function enqueue(task) {
  return (edits = edits.then(task).catch((error) => {
    if (error.status === 409) offerReload(error.message);
    else showAlert(error.message);
  }));
}

function offerReload(message) {
  showAlert(message, "Load the changes", () => enqueue(loadState).then(clearAlert));
}

async function loadState() {
  setState(await get("state", { key }));
}

async function edit(action, body = {}) {
  setState(await post(action, { key, version: state.version, ...body }));
  if (state.warning) showAlert(state.warning);
  else clearAlert();
  $("progress").textContent = "Saved";
}

const decide = (card, label) => enqueue(() => edit("decide", { component: card.index, label }));
const toggle = (card) =>
  enqueue(() => edit("decide", { component: card.index, label: card.label ? null : card.suggested }));

const flip = (name) => enqueue(() => edit("switch", { name, on: !state.switches[name] }));

async function undo() {
  if (!state.can_undo) return;
  const before = state.chosen;
  await edit("undo");
  const restored = cards.find(({ index }) => before[index] !== state.chosen[index]);
  if (restored) select(restored, true);
}

async function noticeOtherEdits() {
  if (!state) return;
  const found = await get("state", { key });
  if (found.version === state.version) setState(found);
  else offerReload("This recording's decisions were edited elsewhere, for example in another tab or a spreadsheet.");
}

async function afterApply() {
  await enqueue(noticeOtherEdits);
  drawnFor.averages = null; // their captions describe the cleaned files
  refreshPlots();
}

function setState(next) {
  const before = state && choiceOf(state.chosen);
  state = next;
  // What another choice subtracted would mislead.
  if (choiceOf(state.chosen) !== before) {
    drawnFor.shares = null;
    for (const card of cards) card.setAmounts();
  }
  const isEditable = Boolean(state.version);
  document.title = `${state.name} · Review`;
  $("name").textContent = state.runs.length > 1 ? `${state.runs.length} joined runs` : state.name;
  $("run").replaceChildren(...state.runs.map((run) => element("option", { value: run.key }, run.name)));
  Object.assign($("run"), { value: key, hidden: state.runs.length < 2 });
  $("undo").disabled = !state.can_undo;
  $("reviewed").disabled = !isEditable;
  $("reviewed").setAttribute("aria-pressed", state.reviewed);
  $("reviewed").firstChild.textContent = state.reviewed ? "✓ Reviewed" : "Mark reviewed";
  for (const card of cards) card.setLabel(state.chosen[card.index] ?? null, isEditable);
  showSummary(state, recording.classes, key, flip);
  faults.setState(state);
  postponePreview();
}

// The plots

/** By route, the query whose answer is on the page. */
const drawnFor = {};
let isFetching = false;
let failedFor = null;
let previewTimer = null;

/** Previewing a kept component's removal is slow, so wait until the selection stops moving. */
function postponePreview() {
  clearTimeout(previewTimer);
  previewTimer = setTimeout(() => {
    previewTimer = null;
    refreshPlots();
  }, PREVIEW_DELAY_MS);
  refreshPlots();
}

/** Name a choice of components, with the switches and the faults as they stand. */
const choiceOf = (chosen) => JSON.stringify({ chosen: JSON.stringify(chosen), basis: state.basis });

const ask = (route, choice, more) => get(route, { key, ...JSON.parse(choice), ...more });

/** Return a request, unless the page already shows its answer. */
function unlessDrawn(route, more, draw) {
  const choice = choiceOf(state.chosen);
  const query = choice + JSON.stringify(more);
  if (drawnFor[route] === query) return null;
  return async () => {
    draw(await ask(route, choice, more), choice);
    drawnFor[route] = query;
  };
}

function setOverview(overview) {
  for (const each of [viewer, averages, faults]) each.setOverview(overview);
}

function setShares({ shares, taken }, choice) {
  const isCurrent = choice === choiceOf(state.chosen);
  for (const card of cards) card.setAmounts(shares[card.index], isCurrent ? taken[card.index] : undefined);
}

function requestForView() {
  const card = selected;
  if (view === "enlarged") {
    return unlessDrawn("detail", { index: card.index, lock: enlarged.lock }, (detail) => enlarged.set(card, detail));
  }
  if (!viewer.overview) return null;
  return view === "averages"
    ? unlessDrawn("averages", { channel: averages.channel }, (found) => averages.set(found, state.conditions))
    : unlessDrawn("traces", { view: JSON.stringify(viewer.view) }, (traces) => viewer.setTraces(traces));
}

function requestForCard(card, choice, isPreview) {
  if (card.drawnFor[isPreview ? "preview" : "actual"] === choice) return null;
  return async () => {
    card.setSignals(await ask("component", choice, { index: card.index }), choice, isPreview);
    if (card === enlarged.card) enlarged.draw();
  };
}

/** Return the most urgent request whose plot is out of date. */
function nextRequest() {
  const choice = choiceOf(state.chosen);
  const forView = requestForView();
  $(view).setAttribute("aria-busy", failedFor !== choice && Boolean(!viewer.overview || forView));
  if (failedFor === choice) return null;
  const preview = choiceOf({ ...state.chosen, [selected.index]: selected.suggested });
  // On a long recording, a preview that nobody asked for would hold up the other plots.
  const isPreviewDue = !selected.label && !previewTimer && list !== "faults" && viewer.overview?.is_quick;
  const shown = [selected, ...cards.filter((each) => each.isVisible)];
  return (
    forView ??
    unlessDrawn("overview", { kind: viewer.kind }, setOverview) ??
    shown.map((card) => requestForCard(card, choice, false)).find(Boolean) ??
    unlessDrawn("shares", {}, setShares) ??
    (isPreviewDue ? requestForCard(selected, preview, true) : null)
  );
}

/** Fetch one plot at a time, so that a quick run of keys costs one removal, not many. */
async function refreshPlots() {
  if (!state) return;
  let request = nextRequest();
  if (isFetching) return;
  isFetching = true;
  for (; request; request = nextRequest()) {
    const choice = choiceOf(state.chosen);
    try {
      await request();
    } catch (error) {
      failedFor = choice;
      if (view !== "viewer" || drawnFor.traces?.startsWith(choice)) showAlert(error.message);
      if (!drawnFor.traces?.startsWith(choice)) {
        // The traces of another choice would mislead.
        drawnFor.traces = null;
        viewer.showProblem(error.message);
      }
    }
  }
  isFetching = false;
}

// The components

function select(card, scroll = false) {
  if (!card) return;
  if (scroll) {
    document.activeElement.blur(); // or a button of the last card would take it back
    (list === "grid" ? card.tile : card.node).scrollIntoView({ block: "nearest" });
  }
  if (card === selected) return;
  selected?.node.removeAttribute("aria-current");
  selected?.tile.removeAttribute("aria-pressed");
  card.tile.setAttribute("aria-pressed", "true");
  selected = card;
  viewer.strongest = card.weights.map(([name]) => name);
  card.node.setAttribute("aria-current", "true");
  postponePreview();
}

function showInTraces(card) {
  openView("viewer");
  if (card.signals) viewer.showSpan(card.signals.span);
}

const byIndex = () => [...cards].sort((a, b) => a.index - b.index);

function buildCards() {
  cards = recording.components.map((component) => {
    const card = new Card(component, recording, {
      select: () => select(card),
      decide: (label) => decide(card, label),
      show: () => showInTraces(card),
      enlarge: () => openView("enlarged"),
    });
    return card;
  });
  for (const [title, isSuspect] of [["Artifacts and close calls", true], ["Remaining components", false]]) {
    const nodes = cards.filter((card) => card.is_suspect === isSuspect).map((card) => card.node);
    if (nodes.length) $("components").append(element("h2", {}, `${title} (${nodes.length})`), ...nodes);
  }
  $("grid").append(...byIndex().map((card) => card.tile));
  const watcher = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries) {
        const card = cards.find((each) => each.node === target);
        card.isVisible = isIntersecting;
        if (isIntersecting) card.draw();
      }
      refreshPlots();
    },
    { rootMargin: "300px" },
  );
  for (const card of cards) watcher.observe(card.node);
  addEventListener("resize", () => cards.filter((card) => card.isVisible).forEach((card) => card.draw()));
  select(cards[0]);
}

// Keys and buttons

const BUTTON_KEYS = {
  ArrowLeft: "earlier", ArrowRight: "later", "+": "zoom-in", "=": "zoom-in", "-": "zoom-out",
  "]": "larger", "[": "smaller", PageUp: "up", PageDown: "down",
  j: "jump", r: "reviewed", n: "next", p: "previous", w: "apply",
};

function componentKeys(name, event) {
  if (/^\d$/.test(name)) return () => selected.buttons[name]?.click();
  const order = list === "grid" ? byIndex() : cards;
  const move = (step) => () => select(order[order.indexOf(selected) + step], true);
  return {
    ArrowDown: move(1),
    ArrowUp: move(-1),
    x: () => state.version && !event.repeat && toggle(selected),
    t: () => showInTraces(selected),
  }[name];
}

const faultKeys = (name, event) =>
  ({ ArrowDown: () => faults.move(1), ArrowUp: () => faults.move(-1), x: () => !event.repeat && faults.toggle() })[name];

function actionFor(event) {
  const name = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (event.target.matches("#marking :is(input, select)")) return null;
  if (event.ctrlKey || event.metaKey) return name === "z" && !event.shiftKey && (() => enqueue(undo));
  if (event.altKey || (event.target.matches("select") && name.startsWith("Arrow"))) return null;
  if (view === "averages" && name.startsWith("Page")) return () => averages.step(name === "PageUp" ? -1 : 1);
  if (name in BUTTON_KEYS) return () => $(BUTTON_KEYS[name]).click();
  const inView = { channel: "", onset: viewer.start, duration: viewer.duration };
  const everywhere = {
    a: () => !$("to-averages").hidden && openView(view === "averages" ? "viewer" : "averages"),
    e: () => openView(view === "enlarged" ? "viewer" : "enlarged"),
    g: () => openList(list === "grid" ? "cards" : "grid"),
    f: () => openList(list === "faults" ? "cards" : "faults"),
    b: () => viewer.overview && propose(inView),
    u: () => enqueue(undo),
  };
  return everywhere[name] ?? (list === "faults" ? faultKeys : componentKeys)(name, event);
}

addEventListener("keydown", (event) => {
  const action = state && actionFor(event);
  if (!action) return;
  event.preventDefault();
  action();
});
// A list that kept the focus would swallow the arrows.
addEventListener("change", (event) => event.target.matches(".viewer select") && event.target.blur());
for (const tab of $("views").children) tab.onclick = () => openView(tab.id.slice("to-".length));
for (const tab of $("lists").children) tab.onclick = () => openList(tab.id.slice("to-".length));
$("run").onchange = () => leaveFor(pageOf({ key: $("run").value }));
addEventListener("focus", () => enqueue(noticeOtherEdits));
$("undo").onclick = () => enqueue(undo);
$("reviewed").onclick = () => enqueue(() => edit("reviewed", { reviewed: !state.reviewed }));
setUpApply({
  body: () => ({ key, version: state?.version ?? "" }),
  before: () => edits,
  after: afterApply,
  onConflict: offerReload,
});

function leaveFor(address) {
  clearAlert();
  // Stay if a decision that is still on its way fails.
  enqueue(() => $("alert").hidden && location.assign(address));
}

/** Joined runs have one review, so the next recording is the next person's. */
async function linkNeighbours() {
  const all = byFit((await get("study")).recordings.filter((each) => each.opens));
  const place = all.findIndex((runs) => runs.some((each) => each.key === key));
  $("place").textContent = `${place + 1} of ${all.length}`;
  for (const [id, other] of [["previous", all[place - 1]], ["next", all[place + 1]]]) {
    // The study's page follows the last recording, and comes before the first.
    Object.assign($(id), { disabled: false, onclick: () => leaveFor(other ? pageOf(other[0]) : "./") });
  }
}

openView("viewer");
openList("cards");
await enqueue(async () => {
  try {
    recording = await get("recording", { key });
  } catch (error) {
    viewer.showProblem(error.message);
    throw error;
  }
  $("study").textContent = recording.study;
  buildCards();
  await loadState();
});
linkNeighbours().catch((error) => showAlert(error.message));
