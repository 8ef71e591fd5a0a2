// The traces before and after, with the whole recording's change and spectrum under them.

import { $, element } from "./common.js";
import { AFTER, BEFORE, MUTED, drawSpectra, line, linear, surface, text, ticks } from "./plots.js";

const NAMES_WIDTH = 64;
const ROW_HEIGHT = 38;
const SECONDS = { shortest: 0.5, longest: 320 };
const SPACINGS = [1, 1.5, 2, 3, 5, 7];

const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

export class Viewer {
  kind = "";
  start = 0;
  duration = 10;
  firstRow = 0;
  nextJump = 0;
  /** The names of the channels on which the selected component lies. */
  strongest = [];

  /** `changed` is called when the view needs other data. */
  constructor(changed) {
    this.changed = changed;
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
    $("high-pass").onchange = this.updating(() => {});
    $("kind").onchange = () => {
      this.kind = $("kind").value;
      changed();
    };
    this.followPointer();
    new ResizeObserver(this.updating(() => this.drawSpectra())).observe($("traces"));
  }

  updating(action) {
    return (event) => {
      if (!this.overview) return;
      action(event);
      this.firstRow = clamp(this.firstRow, 0, this.overview.names.length - this.nRows);
      this.draw();
      this.changed();
    };
  }

  followPointer() {
    const [traces, change] = [$("traces"), $("change")];
    const perPixel = () => this.duration / (traces.clientWidth - NAMES_WIDTH);
    let grabbed;
    traces.onpointerdown = (event) => {
      traces.setPointerCapture(event.pointerId);
      grabbed = this.start + event.offsetX * perPixel();
    };
    const drag = this.updating((event) => this.goTo(grabbed - event.offsetX * perPixel()));
    traces.onpointermove = (event) => traces.hasPointerCapture(event.pointerId) && drag(event);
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
    return clamp(Math.floor($("traces").clientHeight / ROW_HEIGHT) - 1, 1, this.overview.names.length);
  }

  /** The channels' places in the file, in the order in which they are shown. */
  get order() {
    const { names } = this.overview;
    if ($("order").value === "file") return [...names.keys()];
    if ($("order").value === "changed") return this.ranking;
    const found = this.strongest.map((name) => names.indexOf(name)).filter((row) => row >= 0);
    const lead = found.slice(0, Math.ceil(this.nRows / 3));
    const rest = this.ranking.filter((row) => !lead.includes(row));
    // Every page runs from much changed channels to little changed ones.
    const stride = Math.ceil(rest.length / Math.max(1, this.nRows - lead.length));
    const pages = Array.from({ length: stride }, (_, page) => rest.filter((_, at) => at % stride === page));
    return [...lead, ...pages.flat()];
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

  setOverview(overview) {
    const [isFirst, isOtherKind] = [!this.overview, overview.kind !== this.overview?.kind];
    this.overview = overview;
    this.nextJump = 0;
    if (isOtherKind) {
      // A decision must not move the channels or rescale them, or its effect is lost.
      Object.assign(this, { ranking: overview.ranking, spacing: overview.spacing, firstRow: 0, traces: null });
      $("kind").replaceChildren(...overview.kinds.map((value) => element("option", { value }, value.toUpperCase())));
      Object.assign($("kind"), { value: overview.kind, hidden: overview.kinds.length < 2 });
    }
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
    surface($("traces"));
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
    const { pen, width, height } = surface($("change"));
    const { change, length } = this.overview;
    const [x, bottom] = [linear(0, length, 0, width), height - 16];
    const y = linear(0, Math.max(...change), bottom, 3);
    ticks(pen, 0, length, x, bottom, "s");
    pen.fillStyle = BEFORE;
    const step = width / change.length;
    change.forEach((value, index) => pen.fillRect(index * step, y(value), Math.max(step, 1), bottom - y(value)));
    const frame = [x(this.start), 0.5, Math.max(x(this.duration), 2), bottom];
    Object.assign(pen, { fillStyle: "#0b3c5d1a", strokeStyle: AFTER });
    pen.fillRect(...frame);
    pen.strokeRect(...frame);
  }

  drawTraces() {
    const { pen, width, height } = surface($("traces"));
    const { names, span, before, after, marks } = this.traces;
    const x = linear(this.start, this.start + this.duration, NAMES_WIDTH, width);
    const bottom = height - 16;
    const step = bottom / (names.length + 1.2);
    const zero = (row) => (row + 1.5) * step;
    ticks(pen, this.start, this.start + this.duration, x, bottom, "s");
    names.forEach((name, row) => text(pen, name, NAMES_WIDTH - 8, zero(row), "right", AFTER, NAMES_WIDTH - 10));
    pen.beginPath();
    pen.rect(NAMES_WIDTH, 0, width, bottom);
    pen.clip();
    let free = 0;
    for (const [onset, length, name] of marks) {
      const isBad = /^bad/i.test(name);
      pen.fillStyle = isBad ? "#b3261e1c" : "#5d6b7966";
      pen.fillRect(x(onset), 0, isBad ? Math.max(x(onset + length) - x(onset), 2) : 1, bottom);
      const at = Math.max(x(onset), NAMES_WIDTH) + 4;
      if (at < free || (!isBad && onset < this.start)) continue;
      text(pen, name, at, 8, "left", MUTED);
      free = at + pen.measureText(name).width + 6;
    }
    const xOfIndex = linear(0, before[0].length - 1, x(span[0]), x(span[1]));
    for (const [rows, colour] of [[before, BEFORE], [after, AFTER]]) {
      rows.forEach((values, row) => line(pen, values, xOfIndex, (v) => zero(row) - (v * step) / this.spacing, colour, 0.9));
    }
  }
}
