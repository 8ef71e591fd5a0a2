// The bad channels and stretches: a list to overrule them in, and a form to add one.

import { $, chip, element, refill } from "./common.js";

const seconds = (value) => +value.toFixed(2);

function whereOf({ channel, onset, duration }) {
  if (onset === null) return channel;
  return `${channel || "All channels"}, ${seconds(onset)}–${seconds(onset + duration)} s`;
}

export const isPop = ({ is_bad, channel, onset }) => is_bad && channel && onset !== null;

/** Without a repair, the class of noisy channels still interpolates what is bad for a time. */
export const patchesPops = ({ repair, mode, switches }) => !repair && mode === "targeted" && switches.ch_noise;

function fateOf(state) {
  if (!state.version) return "A table of this recording cannot be read. The top of the page says why.";
  if (!state.can_edit_faults) {
    return "An earlier release cleaned this recording. To list and edit its faults, clean it again with --overwrite.";
  }
  if (state.repair) {
    return "Faults are kept out of the cleaning, and then repaired: channels are interpolated, and what is left is marked as bad.";
  }
  const fate = patchesPops(state) ? "Channels that are bad for a time are interpolated. The rest" : "They";
  return `Faults are kept out of the cleaning. ${fate} stay in the cleaned files, unmarked, unless you clean with --repair.`;
}

const BURSTS = {
  keep: "",
  mark: " Bursts are marked as bad in any case. Overrule one to keep it.",
  correct: " Bursts are subtracted or marked in any case. Overrule one to leave it as it was.",
};

export const isCorrected = ({ description }) => description === "BAD_burst_corrected";

export class FaultList {
  rows = [];

  /** `edit` saves a change, and `show` brings a fault into the traces. */
  constructor(viewer, { edit, show }) {
    Object.assign(this, { viewer, edit, show });
    $("mark").onclick = () => this.add();
    $("marking").oninput = () => this.outline(this.entered);
    $("marking").onkeydown = (event) => {
      if (event.key === "Enter" && event.target.matches("input, select")) {
        event.preventDefault(); // which would open the list
        this.add();
      }
      if (event.key === "Escape") this.clear();
    };
  }

  setOverview({ channels, length }) {
    this.length = length;
    if ($("fault-channel").length) return;
    const options = ["", ...Object.values(channels).flat()];
    $("fault-channel").append(...options.map((value) => element("option", { value }, value || "All channels")));
    $("mark").disabled = !this.isEditable;
  }

  /** What the form says. With no times, a channel is bad throughout. */
  get entered() {
    const [channel, from, to] = ["channel", "from", "to"].map((name) => $(`fault-${name}`).value);
    if (!from && !to) return { channel, onset: null, duration: null };
    return { channel, onset: +from, duration: (to ? +to : this.length) - +from };
  }

  outline(proposal) {
    this.viewer.proposal = proposal && (proposal.channel || proposal.onset !== null) ? proposal : null;
    if (this.viewer.overview) this.viewer.draw();
  }

  /** Fill the form, so that Enter confirms it. A channel that is already listed is selected instead. */
  propose({ channel, onset, duration }) {
    const listed = onset === null && this.rows.find((each) => each.channel === channel && each.onset === null);
    if (listed) return this.select(listed);
    $("fault-channel").value = channel;
    $("fault-from").value = onset === null ? "" : seconds(onset);
    $("fault-to").value = onset === null ? "" : seconds(onset + duration);
    this.outline(this.entered);
    $("mark").focus();
  }

  clear() {
    for (const name of ["channel", "from", "to"]) $(`fault-${name}`).value = "";
    document.activeElement.blur();
    this.outline(null);
  }

  add() {
    const known = new Set(this.rows.filter((row) => row.is_bad).map(whereOf));
    this.edit("add_fault", this.entered, () => {
      this.clear();
      this.select(this.rows.find((row) => row.is_bad && !known.has(whereOf(row))), false);
    });
  }

  /** Overrule or restore what was found; drop what a person added. */
  toggle(row = this.selected) {
    if (!row || !this.isEditable) return;
    if (row.is_found || !row.is_bad) this.edit("set_fault", { fault: row.id, is_bad: !row.is_bad });
    else this.edit("drop_fault", { fault: row.id });
  }

  /** It is known by its place and time, which outlast the dropping of another row. */
  get selected() {
    return this.rows.find((row) => whereOf(row) === this.where);
  }

  select(row, isShown = true) {
    if (!row) return;
    $("fault-list").querySelector("[aria-current]")?.removeAttribute("aria-current");
    this.where = whereOf(row);
    row.node.setAttribute("aria-current", "true");
    row.node.scrollIntoView({ block: "nearest" });
    if (isShown) this.show(row);
  }

  move(step) {
    this.select(this.rows[this.rows.indexOf(this.selected) + step]);
  }

  setState(state) {
    this.isEditable = state.can_edit_faults;
    $("fault-fate").textContent = fateOf(state) + (BURSTS[state.bursts] ?? "");
    $("marking").hidden = $("marking").nextElementSibling.hidden = !this.isEditable;
    $("mark").disabled = !this.length;
    $("fault-list").hidden = !this.isEditable;
    this.rows = state.faults.map((row) => ({ ...row })).sort((a, b) => isCorrected(a) - isCorrected(b) || (a.onset ?? -1) - (b.onset ?? -1));
    for (const row of this.rows) row.node = this.line(row);
    this.selected?.node.setAttribute("aria-current", "true");
    const section = (title, rows) => {
      const count = rows.filter((row) => row.is_bad).length;
      return [element("h2", {}, `${title} (${count})`), ...rows.map((row) => row.node)];
    };
    refill(
      $("fault-list"),
      ...section("Bad channels", this.rows.filter((row) => row.onset === null)),
      ...section("Bad stretches", this.rows.filter((row) => row.onset !== null && !isCorrected(row))),
      ...(this.rows.some(isCorrected) ? section("Corrected bursts", this.rows.filter(isCorrected)) : []),
    );
    this.viewer.faults = this.rows.filter((row) => row.is_bad);
    $("to-faults").firstChild.textContent = this.isEditable ? `Faults (${this.viewer.faults.length})` : "Faults";
    this.outline(this.viewer.proposal);
  }

  line(row) {
    const action = !row.is_bad ? "Restore" : row.is_found ? "Overrule" : "Drop";
    const where = { id: `fault-${row.id}`, className: "where", title: "Show it", onclick: () => this.select(row) };
    const button = { id: `toggle-${row.id}`, disabled: !this.isEditable, onclick: () => this.toggle(row) };
    return element(
      "div",
      { className: row.is_bad ? "fault" : "fault overruled" },
      element("button", where, whereOf(row)),
      element("span", { className: "spacer" }, row.reason),
      !row.is_found && chip("Added", "pending"),
      element("button", { ...button, "aria-label": `${action} ${whereOf(row)}` }, action),
    );
  }
}
