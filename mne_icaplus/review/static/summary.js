// The head of a recording's page: its doubts, and an amount and a switch for all that is subtracted.

import { $, amountInWords, chip, counted, doubtLines, element, noDoubts, percent, refill, roughly } from "./common.js";
import { isChannelSegment, interpolatesSegments } from "./faults.js";

const MODES = {
  linear: ["Linear mode", "One fixed matrix is applied to every sample. It does not filter in time, so some line noise may remain."],
  whole: ["Whole-component mode", "Each removed component is subtracted in full, whatever its class."],
};

const countOf = (choice, name) => Object.values(choice).filter((each) => each === name).length;

function switchFor(state, name, title, onSwitch) {
  const [isOn, count, amount] = [state.switches[name], countOf(state.applied, name), state.amounts[name]];
  const isApplied = isOn === state.applied_switches[name] && count === countOf(state.chosen, name);
  const ofAll = `${amount < 0.001 ? "under 0.1%" : percent(amount)} of all power`;
  const ofOwn = `${counted(count, "component")}, ${roughly(amount)} of ${count === 1 ? "its" : "their"} power`;
  const nSegments = name === "ch_noise" && interpolatesSegments(state) && state.faults.filter(isChannelSegment).length;
  const absent = nSegments ? `${counted(nSegments, "segment")} interpolated` : state.has_all_amounts ? "nothing removed" : "amount not recorded";
  const words = !isApplied ? "changed; press Apply" : !isOn ? "off" : amount ? `${count ? ofOwn : ofAll} removed` : absent;
  // "Removed whole" is not a class, so only a component's own button can switch it on.
  const disabled = !state.version || (name === "other" && !isOn);
  const properties = { id: `switch-${name}`, className: name, role: "switch", "aria-checked": isOn };
  return element(
    "button",
    { ...properties, title: amountInWords(name, count, amount), disabled, onclick: () => onSwitch(name) },
    element("b", {}, name === "line_noise" ? `${title} (50 or 60 Hz)` : title),
    words,
  );
}

export function showSummary(state, classes, key, onSwitch) {
  const doubts = doubtLines(state);
  const [mode, explanation] = MODES[state.mode] ?? [];
  const isOpen = $("doubts").querySelector("details")?.open ?? false;
  const notes = state.notes.map((note) => element("p", {}, note));
  const switches = Object.entries(classes).filter(([name]) => name in state.switches);
  refill(
    $("doubts"),
    doubts.length && element("div", {}, ...doubts),
    element(
      "div",
      { className: "tools" },
      !doubts.length && chip(noDoubts(state), state.checked ? "done" : ""),
      element("span", { className: "muted" }, `The cleaning removed ${percent(state.power)} of the power above 1 Hz.`),
      mode && Object.assign(chip(mode), { title: explanation }),
      state.pending && chip("Changed; press Apply", "pending"),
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
