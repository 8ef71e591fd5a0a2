// One component: its evidence, and the buttons that label it.

import { chip, element, percent, plot, roughly } from "./common.js";
import { AFTER, drawCourse, drawMap, drawSpectra } from "./plots.js";

// A kept component that loses more than this is not simply called kept.
const NOTICEABLE = 0.05;
const GRAVE = 0.25;

export class Card {
  isVisible = false;
  /** The choices for which its course, and what removing it would take, are drawn. */
  drawnFor = { actual: null, trial: null };

  constructor(component, recording, { select, decide, show, enlarge }) {
    Object.assign(this, component, { recording });
    const { classes, has_probabilities } = recording;
    const choices = [[null, "Keep"], ...Object.entries({ ...classes, other: "Whole" })];
    this.buttons = choices.map(([label, title], key) => {
      const hint = { null: "Keep it", other: "Remove all of it" }[label] ?? `Remove it as ${title.toLowerCase()}`;
      const properties = { className: label ?? "keep", title: `${hint} (${key})`, onclick: () => decide(label) };
      return Object.assign(element("button", properties, element("kbd", {}, `${key}`), title), { label });
    });
    const [[strongest]] = this.weights;
    const likeliest = this.likeliest === "ch_noise" ? `noise on ${strongest}` : classes[this.likeliest].toLowerCase();
    const odds = has_probabilities
      ? `Probability of ${likeliest}: ${Math.round(100 * this.probability)}%`
      : `Score for ${likeliest}: ${this.probability.toFixed(2)}`;
    this.share = element("span", { className: "muted" });
    const figures = [];
    this.verdict = element("span", { className: "chips" });
    this.part = element("span", { className: "before" });
    [this.mapCanvas, figures[0]] = plot("map", "Map");
    const caption = element("figcaption", {}, "Time course", this.part);
    [this.courseCanvas, figures[1]] = plot("course", "Time course", caption);
    [this.spectrumCanvas, figures[2]] = plot("spectrum", "Spectrum", element("figcaption", {}, "Spectrum (dB)"));
    Object.assign(this.courseCanvas, { title: "Show these seconds in the traces (T)", onclick: show });
    Object.assign(this.mapCanvas, { title: "Enlarge (E)", onclick: enlarge });
    this.node = element(
      "article",
      { className: "panel card", id: `component-${this.index}`, onpointerdown: select },
      element(
        "div",
        { className: "tools" },
        element("h3", {}, `Component ${this.index}`),
        this.verdict,
        element("span", { className: "spacer" }),
        element("span", { className: "muted" }, this.is_plausible ? odds : "Not like an artifact"),
      ),
      element("div", { className: "figures" }, ...figures),
      element("p", { className: "reason" }, this.reason, " ", this.share),
      element("div", { className: "group labels" }, ...this.buttons),
    );
    this.tileCanvas = element("canvas");
    this.tileShare = element("span", { className: "muted" });
    this.tileLabel = element("span", { className: "fate" });
    this.tile = element(
      "button",
      { id: `tile-${this.index}`, title: this.reason, onclick: select, ondblclick: enlarge },
      element("span", {}, element("b", {}, `${this.index} `), this.tileShare),
      element("span", { className: "plot" }, this.tileCanvas),
      this.tileLabel,
    );
    for (const each of [this.node, this.tile]) each.addEventListener("focusin", select);
  }

  as(label) {
    return label === "other" ? "whole" : `as ${this.recording.classes[label].toLowerCase()}`;
  }

  setLabel(label, isEditable) {
    this.label = label;
    for (const button of this.buttons) {
      button.setAttribute("aria-pressed", button.label === label);
      button.disabled = !isEditable;
    }
    this.tile.classList.remove(...Object.keys(this.recording.classes));
    this.tile.classList.add("tile", ...(label ? [label] : []));
    this.tileLabel.textContent = label ? { ...this.recording.classes, other: "Whole" }[label] : "Kept";
    this.showVerdict();
  }

  /** Take its share of the variance, and how much of it the choice subtracts, if that is known. */
  setAmounts(share, taken) {
    this.taken = taken;
    if (share !== undefined) this.variance = share;
    if (this.variance === undefined) return;
    const part = taken > 1.005 ? `more than all (${roughly(taken)})` : taken ? roughly(taken) : "none";
    const fate = taken === undefined ? "" : `, and ${part} of it is subtracted`;
    this.share.textContent = `It has ${percent(this.variance)} of the variance${fate}.`;
    this.tileShare.textContent = percent(this.variance);
    this.showVerdict();
  }

  showVerdict() {
    let kept = chip("Kept");
    if (this.taken >= NOTICEABLE) {
      kept = chip(`Kept, but loses ${roughly(this.taken)}`, this.taken >= GRAVE ? "doubtful" : "");
      kept.title = "What else is subtracted or repaired, such as the mains, reaches into this component too.";
    }
    const chips = [
      this.label ? chip(`Removed ${this.as(this.label)}`, `class ${this.label}`) : kept,
      this.label !== this.automatic && chip("Overruled", "pending"),
      this.is_close_call && chip("Close call", "doubtful"),
    ];
    this.verdict.replaceChildren(...chips.filter(Boolean));
  }

  /** Take what a choice subtracts: the table's, or on trial one that also removes this. */
  setSignals(signals, choice, isTrial) {
    Object.assign(this, { signals, isTrial });
    this.drawnFor = { actual: isTrial ? this.drawnFor.actual : choice, trial: isTrial ? choice : null };
    this.draw();
  }

  drawTile() {
    drawMap(this.tileCanvas, this, this.recording);
  }

  draw() {
    drawMap(this.mapCanvas, this, this.recording);
    this.drawSignals(this);
  }

  /** Draw its course and spectrum, on the card or in the enlarged view. */
  drawSignals({ courseCanvas, spectrumCanvas, part }) {
    if (!this.signals) return;
    const { frequencies, spectrum, subtracted } = this.signals;
    drawCourse(courseCanvas, this.signals, subtracted);
    drawSpectra(spectrumCanvas, frequencies, [spectrum], [AFTER]);
    const words = this.isTrial ? `would go if removed ${this.as(this.suggested)}` : "subtracted";
    part.textContent = this.isTrial || subtracted.some(Boolean) ? words : "";
  }
}
