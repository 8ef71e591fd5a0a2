// The bad channels and segments: a list in which to mark them as good, and a form to add one.

import { $, chip, element, refill } from "./common.js";

const seconds = (value) => +value.toFixed(2);

function whereOf({ channel, onset, duration }) {
  if (onset === null) return channel;
  return `${channel || "All channels"}, ${seconds(onset)}–${seconds(onset + duration)} s`;
}

export const isChannelSegment = ({ is_bad, channel, onset }) => is_bad && channel && onset !== null;

/** Without a repair, removing channel noise still interpolates the bad segments of single channels. */
export const interpolatesSegments = ({ repair, mode, switches }) => !repair && mode === "targeted" && switches.ch_noise;

function treatmentOf(state) {
  if (!state.version) return "The faults cannot be shown, because a file of decisions cannot be read. The top of the page says why.";
  if (!state.can_edit_faults) {
    return "An older version cleaned this recording. To list and edit its faults, clean it again with the overwrite option (--overwrite).";
  }
  const ignored = "Faults are bad channels and bad segments. They are ignored when the artifacts are estimated.";
  if (state.repair) return `${ignored} In the cleaned files, they are interpolated where possible, and otherwise marked as bad.`;
  const rest = interpolatesSegments(state) ? "Bad segments of single channels are interpolated. The other faults" : "They";
  return `${ignored} ${rest} remain in the cleaned files, unmarked, unless you clean again with the repair option (--repair).`;
}

const BURSTS = {
  keep: "",
  mark: ' Bursts are always marked as bad. Press "Mark as good" to keep one.',
  correct: ' Bursts are always subtracted or marked as bad. Press "Mark as good" to leave one unchanged.',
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

  /** Mark a detected fault as good, or as bad again; delete one that the user added. */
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
    $("fault-treatment").textContent = treatmentOf(state) + (BURSTS[state.bursts] ?? "");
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
      ...section("Bad segments", this.rows.filter((row) => row.onset !== null && !isCorrected(row))),
      ...(this.rows.some(isCorrected) ? section("Corrected bursts", this.rows.filter(isCorrected)) : []),
    );
    this.viewer.faults = this.rows.filter((row) => row.is_bad);
    $("to-faults").firstChild.textContent = this.isEditable ? `Faults (${this.viewer.faults.length})` : "Faults";
    this.outline(this.viewer.proposal);
  }

  line(row) {
    const action = !row.is_bad ? "Mark as bad" : row.is_found ? "Mark as good" : "Delete";
    const where = { id: `fault-${row.id}`, className: "where", title: "Show it in the traces", onclick: () => this.select(row) };
    const button = { id: `toggle-${row.id}`, disabled: !this.isEditable, onclick: () => this.toggle(row) };
    return element(
      "div",
      { className: row.is_bad ? "fault" : "fault overruled" },
      element("button", where, whereOf(row)),
      element("span", { className: "spacer" }, row.reason),
      !row.is_found && chip("Added in review", "pending"),
      element("button", { ...button, "aria-label": `${action}: ${whereOf(row)}` }, action),
    );
  }
}
