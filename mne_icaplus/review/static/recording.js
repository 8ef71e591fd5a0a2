// One recording: keeps the page, the table on disk and the plots in step.

import { Card } from "./card.js";
import {
  $, chip, clearAlert, doubtLines, element, get, noDoubts, pageOf, percent, post, removedChips, setUpApply, showAlert,
} from "./common.js";
import { Viewer } from "./viewer.js";

const key = new URLSearchParams(location.search).get("key");
const PAUSE_BEFORE_TRIAL_MS = 500;

let recording, state, selected;
let cards = [];
const viewer = new Viewer(refreshPlots);

// The table

let edits = Promise.resolve();

/** Run tasks one by one, so that each names the version that the last one wrote. */
function inTurn(task) {
  return (edits = edits.then(task).catch((error) => {
    if (error.status === 409) offerReload(error.message);
    else showAlert(error.message);
  }));
}

function offerReload(message) {
  showAlert(message, "Load the edited table", () => inTurn(loadState).then(clearAlert));
}

async function loadState() {
  setState(await get("state", { key }));
}

async function edit(action, body = {}) {
  setState(await post(action, { key, version: state.version, ...body }));
  clearAlert();
  $("progress").textContent = "Saved";
}

const decide = (card, label) => inTurn(() => edit("decide", { component: card.index, label }));
const toggle = (card) =>
  inTurn(() => edit("decide", { component: card.index, label: card.label ? null : card.suggested }));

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
  else offerReload("The table of components was edited elsewhere since this page read it.");
}

function setState(next) {
  state = next;
  const isEditable = Boolean(state.version);
  document.title = `${state.name} · Review`;
  $("name").textContent = state.name;
  $("undo").disabled = !state.can_undo;
  $("reviewed").disabled = !isEditable;
  $("reviewed").setAttribute("aria-pressed", state.reviewed);
  $("reviewed").firstChild.textContent = state.reviewed ? "✓ Reviewed" : "Mark reviewed";
  for (const card of cards) card.setLabel(state.chosen[card.index] ?? null, isEditable);
  showDoubts();
  postponeTrial();
}

function showDoubts() {
  const doubts = doubtLines(state);
  const notes = state.notes.map((note) => element("p", {}, note));
  const parts = [
    ...(doubts.length ? doubts : [element("p", { className: "doubt" }, chip(noDoubts(state), state.checked ? "done" : ""))]),
    element(
      "div",
      { className: "tools" },
      element("span", { className: "muted" }, `In the cleaned files, ${percent(state.power)} of the power is removed:`),
      ...removedChips(state, recording.classes),
      state.pending && chip("Changes not applied yet", "pending"),
      element("span", { className: "spacer" }),
      element("a", { href: `report?key=${key}`, target: "_blank" }, "Report"),
    ),
    notes.length && element("details", {}, element("summary", {}, `Notes (${notes.length})`), ...notes),
  ];
  $("doubts").replaceChildren(...parts.filter(Boolean));
  $("doubts").classList.toggle("doubtful", doubts.length > 0);
}

// The plots

const drawnFor = { overview: null, traces: null };
let isFetching = false;
let failedFor = null;
let trialTimer = null;

/** A trial costs a whole removal, so it waits until the person rests on a component. */
function postponeTrial() {
  clearTimeout(trialTimer);
  trialTimer = setTimeout(() => {
    trialTimer = null;
    refreshPlots();
  }, PAUSE_BEFORE_TRIAL_MS);
  refreshPlots();
}

/** Return the most urgent request whose plot is out of date. */
function nextRequest() {
  const chosen = JSON.stringify(state.chosen);
  const view = viewer.overview && JSON.stringify(viewer.view);
  const isStale = view && drawnFor.traces !== chosen + view;
  $("viewer").setAttribute("aria-busy", failedFor !== chosen && (!view || isStale));
  if (failedFor === chosen) return null;
  if (isStale) {
    return async () => {
      viewer.setTraces(await get("traces", { key, chosen, view }));
      drawnFor.traces = chosen + view;
    };
  }
  const kind = viewer.kind;
  if (drawnFor.overview !== chosen + kind) {
    return async () => {
      viewer.setOverview(await get("overview", { key, chosen, kind }));
      drawnFor.overview = chosen + kind;
    };
  }
  const signals = (card, choice, isTrial) => async () =>
    card.setSignals(await get("component", { key, chosen: choice, index: card.index }), choice, isTrial);
  const card = [selected, ...cards.filter((each) => each.isVisible)].find((each) => each.drawnFor.actual !== chosen);
  if (card) return signals(card, chosen, false);
  const trial = JSON.stringify({ ...state.chosen, [selected.index]: selected.suggested });
  return !selected.label && !trialTimer && selected.drawnFor.trial !== trial ? signals(selected, trial, true) : null;
}

/** Fetch one plot at a time, so that a quick run of keys costs one removal, not many. */
async function refreshPlots() {
  if (!state) return;
  let request = nextRequest();
  if (isFetching) return;
  isFetching = true;
  for (; request; request = nextRequest()) {
    const chosen = JSON.stringify(state.chosen);
    try {
      await request();
    } catch (error) {
      failedFor = chosen;
      if (drawnFor.traces?.startsWith(chosen)) showAlert(error.message);
      else {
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
    card.node.scrollIntoView({ block: "nearest" });
  }
  if (card === selected) return;
  selected?.node.removeAttribute("aria-current");
  selected = card;
  viewer.strongest = card.weights.map(([name]) => name);
  card.node.setAttribute("aria-current", "true");
  postponeTrial();
}

const showInTraces = (card) => card.signals && viewer.showSpan(card.signals.span);

function buildCards() {
  cards = recording.components.map((component) => {
    const card = new Card(component, recording, {
      select: () => select(card),
      decide: (label) => decide(card, label),
      show: () => showInTraces(card),
    });
    return card;
  });
  for (const [title, isSuspect] of [["Flagged and close calls", true], ["Not flagged", false]]) {
    const nodes = cards.filter((card) => card.is_suspect === isSuspect).map((card) => card.node);
    if (nodes.length) $("components").append(element("h2", {}, `${title} (${nodes.length})`), ...nodes);
  }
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
  j: "jump", r: "reviewed", n: "next", p: "previous",
};

function actionFor(event) {
  const name = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (event.ctrlKey || event.metaKey) return name === "z" && !event.shiftKey && (() => inTurn(undo));
  if (event.altKey || (event.target.matches("select") && name.startsWith("Arrow"))) return null;
  if (name in BUTTON_KEYS) return () => $(BUTTON_KEYS[name]).click();
  if (/^\d$/.test(name)) return () => selected.buttons[name]?.click();
  const move = (step) => () => select(cards[cards.indexOf(selected) + step], true);
  return {
    ArrowDown: move(1),
    ArrowUp: move(-1),
    x: () => state.version && !event.repeat && toggle(selected),
    t: () => showInTraces(selected),
    u: () => inTurn(undo),
  }[name];
}

addEventListener("keydown", (event) => {
  const action = state && actionFor(event);
  if (!action) return;
  event.preventDefault();
  action();
});
// A list that kept the focus would swallow the arrows.
addEventListener("change", (event) => event.target.blur());
addEventListener("focus", () => inTurn(noticeOtherEdits));
$("undo").onclick = () => inTurn(undo);
$("reviewed").onclick = () => inTurn(() => edit("reviewed", { reviewed: !state.reviewed }));
setUpApply({ body: { key }, before: () => edits, after: () => inTurn(noticeOtherEdits) });

async function linkNeighbours() {
  const all = (await get("study")).recordings.filter((each) => each.opens);
  const place = all.findIndex((each) => each.key === key);
  $("place").textContent = `${place + 1} of ${all.length}`;
  for (const [id, other] of [["previous", all[place - 1]], ["next", all[place + 1]]]) {
    // The study's page follows the last recording, and comes before the first.
    const onclick = () => {
      clearAlert();
      // Stay if a decision that is still on its way fails.
      inTurn(() => $("alert").hidden && location.assign(other ? pageOf(other) : "./"));
    };
    Object.assign($(id), { disabled: false, onclick });
  }
}

await inTurn(async () => {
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
