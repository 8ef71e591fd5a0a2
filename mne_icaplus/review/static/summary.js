// The head of a recording's page: its doubts, and an amount and a switch for all that is subtracted.

import { $, amountInWords, chip, counted, doubtLines, element, noDoubts, percent, refill, roughly } from "./common.js";
import { isPop, patchesPops } from "./faults.js";

const MODES = {
  linear: ["Linear", "One fixed matrix cleans every sample. It cannot filter in time, so some mains may stay."],
  whole: ["Whole components", "Each removed component is dropped whole, whatever its class."],
};

const countOf = (choice, name) => Object.values(choice).filter((each) => each === name).length;

function switchFor(state, name, title, onSwitch) {
  const [isOn, count, amount] = [state.switches[name], countOf(state.applied, name), state.amounts[name]];
  const isApplied = isOn === state.applied_switches[name] && count === countOf(state.chosen, name);
  const ofAll = amount < 0.001 ? "under 0.1%" : percent(amount);
  const share = count ? `${roughly(amount)} of ${counted(count, "component")}` : `${ofAll} of all power`;
  const nPops = name === "ch_noise" && patchesPops(state) && state.faults.filter(isPop).length;
  const absent = nPops ? `${counted(nPops, "fault")} interpolated` : state.has_all_amounts ? "none" : "not measured";
  const words = !isApplied ? "not applied" : !isOn ? "" : amount ? share : absent;
  // "Whole" is no class, so only a component's own button can switch it on.
  const disabled = !state.version || (name === "other" && !isOn);
  const properties = { id: `switch-${name}`, className: name, role: "switch", "aria-checked": isOn };
  return element(
    "button",
    { ...properties, title: amountInWords(name, count, amount), disabled, onclick: () => onSwitch(name) },
    element("b", {}, title),
    words,
  );
}

export function showSummary(state, classes, key, onSwitch) {
  const doubts = doubtLines(state);
  const [mode, explanation] = MODES[state.mode] ?? [];
  const isOpen = $("doubts").querySelector("details")?.open ?? false;
  const notes = state.notes.map((note) => element("p", {}, note));
  const switches = Object.entries({ ...classes, other: "Whole" }).filter(([name]) => name in state.switches);
  refill(
    $("doubts"),
    doubts.length && element("div", {}, ...doubts),
    element(
      "div",
      { className: "tools" },
      !doubts.length && chip(noDoubts(state), state.checked ? "done" : ""),
      element("span", { className: "muted" }, `In the cleaned files, ${percent(state.power)} of the power is removed.`),
      mode && Object.assign(chip(mode), { title: explanation }),
      state.pending && chip("Changes not applied yet", "pending"),
      element("span", { className: "spacer" }),
      element("a", { href: `report?key=${key}`, target: "_blank" }, "Report"),
    ),
    element(
      "div",
      { className: "switches" },
      ...switches.map(([name, title]) => switchFor(state, name, title, onSwitch)),
      notes.length && element("details", { open: isOpen }, element("summary", {}, `Notes (${notes.length})`), ...notes),
    ),
  );
  $("doubts").classList.toggle("doubtful", doubts.length > 0);
}
