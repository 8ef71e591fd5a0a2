// The traces before and after, with the whole recording's change and spectrum under them.

import { $, element } from "./common.js";
import { isCorrected } from "./faults.js";
import { AFTER, BEFORE, FAULT, MUTED, drawSpectra, line, linear, clearCanvas, text, ticks } from "./plots.js";

const NAMES_WIDTH = 64;
const ROW_HEIGHT = 34;
const SECONDS = { shortest: 0.5, longest: 320 };
const REFERENCE = "#2e7d5b";
const SPACINGS = [1, 1.5, 2, 3, 5, 7];

const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

export class Viewer {
  kind = "";
  start = 0;
  duration = 10;
  firstRow = 0;
  nextJump = 0;
  /** The names of the channels to show first: the selected component's, or the faulty ones. */
  strongest = [];
  /** What counts as bad: `channel` is empty for all, and `onset` is null for throughout. */
  faults = [];
  /** The same for what the user is about to mark. */
  proposal = null;

  /** `changed` is called when the view needs other data, and `propose` when the user points at a fault. */
  constructor(changed, propose) {
    Object.assign(this, { changed, propose });
    const actions = {
      earlier: () => this.goTo(this.start - this.duration / 2),
      later: () => this.goTo(this.start + this.duration / 2),
      "zoom-in": () => this.zoom(0.5),
      "zoom-out": () => this.zoom(2),
      larger: () => this.scale(-1),
      smaller: () => this.scale(1),
      up: () => (this.firstRow -= this.nRows),
      down: () => (this.firstRow += this.nRows),
      jump: () => this.jump(),
    };
    for (const [id, action] of Object.entries(actions)) $(id).onclick = this.updating(action);
    $("order").onchange = this.updating(() => (this.firstRow = 0));
    $("high-pass").onchange = $("references").onchange = this.updating(() => {});
    $("kind").onchange = () => {
      this.kind = $("kind").value;
      changed();
    };
    this.followPointer();
    new ResizeObserver(this.updating(() => this.drawSpectra())).observe($("traces"));
  }

  updating(action) {
    return (event) => {
      if (!this.overview || $("viewer").hidden) return;
      action(event);
      this.firstRow = clamp(this.firstRow, 0, this.overview.names.length - this.nRows);
      this.draw();
      this.changed();
    };
  }

  followPointer() {
    const [traces, change] = [$("traces"), $("change")];
    const perPixel = () => this.duration / (traces.clientWidth - NAMES_WIDTH);
    const timeAt = (event) => clamp(this.start + (event.offsetX - NAMES_WIDTH) * perPixel(), 0, this.overview.length);
    let grabbed, isMarking;
    traces.onpointerdown = (event) => {
      if (!this.traces) return;
      if (event.offsetX < NAMES_WIDTH) {
        const channel = this.traces.names[Math.floor(event.offsetY / this.rowHeight - 1)];
        event.preventDefault(); // which would take the focus from the form
        return channel && this.propose({ channel, onset: null });
      }
      traces.setPointerCapture(event.pointerId);
      isMarking = event.shiftKey;
      grabbed = isMarking ? timeAt(event) : this.start + event.offsetX * perPixel();
    };
    const marked = (event) => {
      const time = timeAt(event);
      return { channel: "", onset: Math.min(grabbed, time), duration: Math.abs(time - grabbed) };
    };
    const drag = this.updating((event) => {
      if (isMarking) this.proposal = marked(event);
      else this.goTo(grabbed - event.offsetX * perPixel());
    });
    traces.onpointermove = (event) => {
      traces.style.cursor = event.offsetX < NAMES_WIDTH ? "pointer" : event.shiftKey ? "crosshair" : "";
      if (traces.hasPointerCapture(event.pointerId)) drag(event);
    };
    traces.onpointerup = (event) => {
      if (isMarking && marked(event).duration) this.propose(marked(event));
      isMarking = false;
    };
    traces.onwheel = this.updating((event) => {
      const along = event.shiftKey ? event.deltaX || event.deltaY : event.deltaX;
      if (event.ctrlKey || event.metaKey) {
        const pivot = (event.offsetX - NAMES_WIDTH) / (traces.clientWidth - NAMES_WIDTH);
        this.zoom(1.01 ** clamp(event.deltaY, -30, 30), clamp(pivot, 0, 1));
      } else if (event.shiftKey || Math.abs(along) > Math.abs(event.deltaY)) {
        this.goTo(this.start + along * perPixel());
      } else return;
      event.preventDefault();
    });
    const point = this.updating((event) => this.centre((event.offsetX / change.clientWidth) * this.overview.length));
    change.onpointerdown = (event) => {
      change.setPointerCapture(event.pointerId);
      point(event);
    };
    change.onpointermove = (event) => change.hasPointerCapture(event.pointerId) && point(event);
  }

  get nRows() {
    const nReferences = $("references").checked ? this.overview.references.length : 0;
    // While another view is open, the canvas has no size.
    this.height = $("traces").clientHeight || this.height || 400;
    const room = Math.floor(this.height / ROW_HEIGHT) - 1;
    return clamp(Math.max(room - nReferences, 3), 1, this.overview.names.length);
  }

  get rowHeight() {
    return ($("traces").clientHeight - 16) / (this.traces.names.length + this.traces.references.length + 1.2);
  }

  isBad(name) {
    return this.overview.bads.includes(name) || this.faults.some((each) => each.channel === name && each.onset === null);
  }

  /** The channels' places in the file, in the order in which they are shown. */
  get order() {
    const { names } = this.overview;
    if ($("order").value === "file") return [...names.keys()];
    if ($("order").value === "changed") return this.ranking;
    const found = this.strongest.map((name) => names.indexOf(name)).filter((row) => row >= 0);
    const lead = found.slice(0, Math.ceil(this.nRows / 3));
    const others = this.ranking.filter((row) => !lead.includes(row));
    const bad = others.filter((row) => this.isBad(names[row]));
    const rest = others.filter((row) => !bad.includes(row));
    // Every page runs from much changed channels to little changed ones.
    const stride = Math.ceil(rest.length / Math.max(1, this.nRows - lead.length));
    const pages = Array.from({ length: stride }, (_, page) => rest.filter((_, at) => at % stride === page));
    return [...lead, ...pages.flat(), ...bad];
  }

  /** What to ask the server for. */
  get view() {
    return {
      kind: this.overview.kind,
      rows: this.order.slice(this.firstRow, this.firstRow + this.nRows),
      start: this.start,
      duration: this.duration,
      width: clamp($("traces").clientWidth, 100, 2000),
      high_pass: $("high-pass").checked,
      references: $("references").checked,
    };
  }

  goTo(start) {
    this.duration = Math.min(this.duration, this.overview.length);
    this.start = clamp(start, 0, this.overview.length - this.duration);
  }

  centre(time) {
    this.goTo(time - this.duration / 2);
  }

  zoom(factor, pivot = 0.5) {
    const fixed = this.start + pivot * this.duration;
    this.duration = clamp(this.duration * factor, SECONDS.shortest, SECONDS.longest);
    this.goTo(fixed - pivot * this.duration);
  }

  scale(direction) {
    const decade = 10 ** Math.floor(Math.log10(this.spacing));
    const steps = [0.1, 1, 10].flatMap((power) => SPACINGS.map((each) => +(each * power * decade).toPrecision(2)));
    this.spacing = direction > 0 ? steps.find((s) => s > this.spacing) : steps.findLast((s) => s < this.spacing);
  }

  jump() {
    const { largest } = this.overview;
    if (largest.length) this.centre(largest[this.nextJump++ % largest.length]);
  }

  showSpan([start, stop]) {
    this.updating(() => {
      this.duration = Math.round(10 * (stop - start)) / 10;
      this.goTo(start);
    })();
    $("viewer").scrollIntoView({ block: "nearest" });
  }

  /** Bring a fault into view, with the other faulty channels under its own. */
  showFault({ channel, onset, duration }) {
    this.updating(() => {
      const own = Object.keys(this.overview.channels).find((kind) => this.overview.channels[kind].includes(channel));
      Object.assign(this, { kind: own ?? this.kind, firstRow: 0 });
      this.strongest = [...new Set([channel, ...this.overview.names.filter((name) => this.isBad(name))])];
      $("order").value = "component";
      if (onset === null) return;
      this.duration = clamp(1.5 * duration, 10, SECONDS.longest);
      this.centre(onset + duration / 2);
    })();
  }

  setOverview(overview) {
    const [isFirst, isOtherKind] = [!this.overview, overview.kind !== this.overview?.kind];
    this.overview = overview;
    this.nextJump = 0;
    if (isOtherKind) {
      // A decision must not move the channels or rescale them, or its effect is lost.
      Object.assign(this, { ranking: overview.ranking, spacing: overview.spacing, firstRow: 0, traces: null });
      this.firstSpacing = overview.spacing;
      $("kind").replaceChildren(...overview.kinds.map((value) => element("option", { value }, value.toUpperCase())));
      Object.assign($("kind"), { value: overview.kind, hidden: overview.kinds.length < 2 });
    }
    $("references").parentNode.hidden = !overview.references.length;
    if (isFirst) {
      this.goTo(0);
      this.jump();
    }
    this.drawSpectra();
    this.draw();
  }

  setTraces(traces) {
    this.traces = traces;
    $("no-traces").hidden = true;
    this.draw();
  }

  showProblem(message) {
    this.traces = null;
    clearCanvas($("traces"));
    Object.assign($("no-traces"), { hidden: false, textContent: message });
  }

  drawSpectra() {
    drawSpectra($("spectra"), this.overview.frequencies, this.overview.spectra, [BEFORE, AFTER]);
  }

  draw() {
    const { names, unit, largest } = this.overview;
    const last = this.firstRow + this.nRows;
    $("rows").textContent = `${this.firstRow + 1}–${last} of ${names.length}`;
    $("span").textContent = `${this.start.toFixed(1)}–${(this.start + this.duration).toFixed(1)} s`;
    $("spacing").textContent = `${this.spacing} ${unit}`;
    $("up").disabled = this.firstRow === 0;
    $("down").disabled = last >= names.length;
    $("jump").disabled = !largest.length;
    $("jump").firstChild.textContent = this.nextJump % largest.length ? "Next largest change" : "Largest change";
    this.drawChange();
    if (this.traces) this.drawTraces();
  }

  drawChange() {
    const { pen, width, height } = clearCanvas($("change"));
    const { change, length } = this.overview;
    const [x, bottom] = [linear(0, length, 0, width), height - 16];
    const y = linear(0, Math.max(...change), bottom, 3);
    ticks(pen, 0, length, x, bottom, "s");
    pen.fillStyle = BEFORE;
    const step = width / change.length;
    change.forEach((value, index) => pen.fillRect(index * step, y(value), Math.max(step, 1), bottom - y(value)));
    for (const { channel, onset, duration } of this.faults.filter((each) => each.onset !== null)) {
      pen.fillStyle = channel ? FAULT : `${FAULT}55`;
      pen.fillRect(x(onset), 0, Math.max(x(duration), 1.5), channel ? 4 : bottom);
    }
    const frame = [x(this.start), 0.5, Math.max(x(this.duration), 2), bottom];
    Object.assign(pen, { fillStyle: "#0b3c5d1a", strokeStyle: AFTER });
    pen.fillRect(...frame);
    pen.strokeRect(...frame);
  }

  drawTraces() {
    const { pen, width, height } = clearCanvas($("traces"));
    const { names, span, before, after, references } = this.traces;
    const x = linear(this.start, this.start + this.duration, NAMES_WIDTH, width);
    const [bottom, step] = [height - 16, this.rowHeight];
    const zero = (row) => (row + 1.5) * step;
    const label = (words, y, colour) => text(pen, words, NAMES_WIDTH - 8, y, "right", colour, NAMES_WIDTH - 10);
    const gain = this.firstSpacing / this.spacing;
    ticks(pen, this.start, this.start + this.duration, x, bottom, "s");
    names.forEach((name, row) => {
      if (!this.isBad(name)) return label(name, zero(row), AFTER);
      label(name, zero(row) - 6, FAULT);
      label("bad", zero(row) + 6, FAULT);
    });
    references.forEach(({ name, spacing }, row) => {
      label(name, zero(names.length + row) - 6, REFERENCE);
      label(`${+(spacing / gain).toPrecision(2)} µV`, zero(names.length + row) + 6, MUTED);
    });
    pen.beginPath();
    pen.rect(NAMES_WIDTH, 0, width, bottom);
    pen.clip();
    this.drawMarks(pen, x, bottom);
    const xOfIndex = linear(0, before[0].length - 1, x(span[0]), x(span[1]));
    for (const [rows, colour] of [[before, BEFORE], [after, AFTER]]) {
      rows.forEach((values, row) => {
        // A bad channel must not hide the others.
        const reach = this.isBad(names[row]) ? 0.5 : Infinity;
        line(pen, values, xOfIndex, (v) => zero(row) - step * clamp(v / this.spacing, -reach, reach), colour, 0.9);
      });
    }
    references.forEach(({ values, spacing }, row) =>
      line(pen, values, xOfIndex, (v) => zero(names.length + row) - (v * step * gain) / spacing, REFERENCE, 0.9),
    );
  }

  /** Shade the faults, and name them and the annotations where there is room. */
  drawMarks(pen, x, bottom) {
    const [{ names, marks }, step, stop] = [this.traces, this.rowHeight, this.start + this.duration];
    const boxOf = ({ channel, onset, duration }) => {
      const row = names.indexOf(channel);
      const [left, right] = onset === null ? [x(this.start), x(stop)] : [x(onset), x(onset + duration)];
      // A fault on a channel that is not in view leaves a line at the top.
      const [top, height] = !channel ? [0, bottom] : row < 0 ? [0, onset === null ? 0 : 3] : [(row + 1) * step, step];
      return [left, top, Math.max(right - left, 2), height];
    };
    const segments = this.faults.filter((f) => f.onset !== null && f.onset < stop && f.onset + f.duration > this.start);
    const throughout = names.filter((name) => this.isBad(name)).map((channel) => ({ channel, onset: null }));
    pen.fillStyle = `${FAULT}1f`;
    for (const fault of [...throughout, ...segments]) pen.fillRect(...boxOf(fault));
    if (this.proposal) {
      Object.assign(pen, { strokeStyle: FAULT, lineWidth: 1.5 }).setLineDash([4, 3]);
      pen.strokeRect(...boxOf(this.proposal));
      pen.setLineDash([]);
    }
    const write = (y, colour, labels) => {
      let free = 0;
      for (const [onset, words] of labels.sort((a, b) => a[0] - b[0])) {
        const at = Math.max(x(onset), NAMES_WIDTH) + 4;
        if (at < free) continue;
        text(pen, words, at, y, "left", colour);
        free = at + pen.measureText(words).width + 6;
      }
    };
    const isBad = (name) => /^bad/i.test(name);
    for (const [onset, length, name] of marks) {
      pen.fillStyle = isBad(name) ? "#5d6b7922" : "#5d6b7966";
      pen.fillRect(x(onset), 0, isBad(name) ? Math.max(x(onset + length) - x(onset), 2) : 1, bottom);
    }
    const named = marks.filter(([onset, , name]) => isBad(name) || onset >= this.start);
    const isDropped = ([, , name]) => name === "BAD: dropped";
    write(10, MUTED, named.filter((each) => !isDropped(each)).map(([onset, , name]) => [onset, name]));
    write(36, FAULT, named.filter(isDropped).map(([onset]) => [onset, "epoch dropped"]));
    write(23, FAULT, segments.map((each) => [each.onset, isCorrected(each) ? "burst corrected" : `${each.channel} bad`.trim()]));
  }
}
