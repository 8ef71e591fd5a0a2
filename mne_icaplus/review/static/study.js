// The list of recordings, with the doubtful ones first.

import {
  $, byFit, chip, clearAlert, counted, doubtLines, element, get, noDoubts, pageOf, percent, post, removedChips,
  setUpApply, showAlert,
} from "./common.js";

const FILTERS = {
  all: () => true,
  doubtful: (each) => each.status !== "skipped" && (each.doubts.length || each.problems.length),
  unreviewed: (each) => each.opens && !each.reviewed,
  pending: (each) => each.pending,
};
let study;

/** Joined runs have a row each, and one cell for the review that they share. */
function row(recording, place, runs) {
  const cell = (className, ...children) => element("td", { className }, ...children);
  const doubts = doubtLines(recording);
  const made = element(
    "tr",
    { className: recording.status },
    cell("name", recording.opens ? element("a", { href: pageOf(recording) }, recording.name) : recording.name, ...remarksOn(recording)),
    cell("doubts", ...(doubts.length ? doubts : [element("span", { className: "muted" }, noDoubts(recording))])),
  );
  if (!recording.opens) {
    made.append(element("td", { colSpan: 3 }));
    return made;
  }
  const bar = element("span", { className: "meter" }, element("span"));
  bar.firstChild.style.width = percent(Math.min(recording.power, 1));
  made.append(
    cell("chips", ...removedChips(recording, study.classes), recording.n_faults && faultChip(recording)),
    cell("power", bar, percent(recording.power), conditionsOf(recording)),
  );
  made.classList.toggle("joined", place > 0);
  if (place > 0) return made;
  const review = cell(
    "chips",
    recording.runs.length > 1 && chip(`${recording.runs.length} joined runs`),
    recording.reviewed ? chip("✓ Reviewed", "done") : chip("Not reviewed"),
    recording.n_overruled && chip(`${counted(recording.n_overruled, "component")} overruled`),
    runs.some((each) => each.pending) && chip("Changed; press Apply", "pending"),
  );
  made.append(Object.assign(review, { rowSpan: runs.length }));
  return made;
}

const faultChip = ({ n_faults, repair }) => chip(`${counted(n_faults, "fault")}${repair ? "" : ", not repaired"}`, "failed");

/** Give the range of the power removed over the conditions, since a difference is a confound. */
function conditionsOf({ conditions }) {
  const listed = Object.entries(conditions).map(([name, each]) => [name, each.power_removed]);
  if (listed.length < 2) return null;
  const shares = listed.map(([, share]) => share);
  const range = `${percent(Math.min(...shares))} to ${percent(Math.max(...shares))} by condition`;
  const lines = listed.map(([name, share]) => element("p", {}, `${name}: ${percent(share)}`));
  return element("details", { className: "small" }, element("summary", {}, range), ...lines);
}

/** Give its group, its value of the measure that sorts the list, and why it is excluded. */
function remarksOn({ group, quality, exclusion }) {
  const value = quality[$("sort").value];
  const lines = [group, value !== undefined && `${study.measures[$("sort").value]}: ${+value.toFixed(3)}`];
  return [
    ...lines.filter(Boolean).map((words) => element("p", { className: "muted small" }, words)),
    ...Object.values(exclusion).map((why) => element("p", { className: "small" }, chip("Excluded", "failed"), ` ${why}`)),
  ];
}

const option = (value, words = value) => element("option", { value }, words);

/** Change the groups or the exclusions. */
async function choose(body) {
  try {
    await post("select", body);
    clearAlert();
    $("rule").value = $("reason").value = "";
    await load();
  } catch (error) {
    showAlert(error.message);
  }
}

/** The plot is part of the page, so that each dot shows its recording's name. */
async function drawQuality() {
  const text = await (await fetch("quality.svg")).text();
  $("quality-plot").replaceChildren(new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
}

function showQuality() {
  const measures = Object.entries(study.measures);
  $("quality").hidden = $("sort").hidden = !measures.length;
  if (study.problem) showAlert(study.problem);
  if (!measures.length) return;
  if ($("sort").length < 2) $("sort").append(...measures.map(([name, title]) => option(name, `Sort by: ${title}`)));
  if ($("groups").length < 2) $("groups").append(...study.columns.map((name) => option(name)));
  $("groups").hidden = !study.columns.length;
  drawQuality().catch((error) => showAlert(error.message));
  $("suggestions").replaceChildren(...[...study.recordings.map((each) => each.name), "usable_share < 0.8", "burst_share > 0.2"].map((each) => option(each)));
  $("rules").replaceChildren(
    ...study.rules.map(([rule, reason]) =>
      element(
        "div",
        { className: "fault" },
        element("b", {}, rule),
        element("span", { className: "spacer" }, reason),
        element("button", { "aria-label": `Stop excluding ${rule}`, onclick: () => choose({ include: [rule] }) }, "Stop excluding"),
      ),
    ),
  );
}

function showRows() {
  const wanted = $("search").value.toLowerCase();
  const matches = (each) => [each.name, each.doubts, each.problems].join(" ").toLowerCase().includes(wanted);
  const shown = study.recordings.filter(FILTERS[$("filter").value]).filter(matches);
  const measure = $("sort").value;
  const sizeOf = (each) => each.quality[measure] ?? -Number.MAX_VALUE;
  if (measure) shown.sort((a, b) => sizeOf(b) - sizeOf(a));
  $("recordings").replaceChildren(...byFit(shown).flatMap((runs) => runs.map(row)));
  $("none").hidden = shown.length > 0;
}

async function load() {
  study = await get("study");
  const all = study.recordings;
  const count = (test) => all.filter(test).length;
  const tile = (number, words) => element("div", { className: "panel" }, element("b", {}, `${number}`), words);
  document.title = `${study.name} · Review`;
  $("name").textContent = study.name;
  $("counts").replaceChildren(
    tile(count((each) => each.status !== "skipped"), "in the study"),
    tile(count(FILTERS.doubtful), "with doubts, or failed"),
    tile(`${count((each) => each.reviewed)} of ${count((each) => each.opens)}`, "reviewed"),
    tile(count(FILTERS.pending), "with changes to apply"),
  );
  $("methods").textContent = study.methods;
  showQuality();
  showRows();
}

$("exclude").onclick = () => choose({ exclude: { [$("rule").value]: $("reason").value } });
$("reason").addEventListener("keydown", (event) => event.key === "Enter" && $("exclude").click());
$("groups").onchange = () => $("groups").value && choose({ groups: $("groups").value });
$("search").oninput = $("sort").onchange = $("filter").onchange = () => study && showRows();
$("copy").onclick = async () => {
  try {
    await navigator.clipboard.writeText(study.methods);
    $("copy").textContent = "Copied";
  } catch {
    showAlert("The browser did not allow copying. Press Save instead.");
  }
};
addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step || event.target.matches("select, #rule")) return;
  const links = [...$("recordings").querySelectorAll("a")];
  links[links.indexOf(document.activeElement) + step]?.focus();
  event.preventDefault();
});
// Also fired on going back, when the list may be out of date.
addEventListener("pageshow", () => load().catch((error) => showAlert(error.message)));
setUpApply({
  body: () => ({ version: study?.version }),
  after: load,
  onConflict: (message) => showAlert(message, "Load the changes", () => load().then(clearAlert)),
});
