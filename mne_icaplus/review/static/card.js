// One component: its plots, its reason, and the buttons that keep or remove it.

import { chip, element, percent, plot, roughly } from "./common.js";
import { AFTER, drawTimeCourse, drawTopography, drawSpectra } from "./plots.js";

// A kept component's card states its loss from this share of its variance, and highlights a large loss.
const SHOWN_LOSS = 0.05;
const LARGE_LOSS = 0.25;

export class Card {
  isVisible = false;
  /** The choices for which its time course, and the preview of its removal, are drawn. */
  drawnFor = { actual: null, preview: null };

  constructor(component, recording, { select, decide, show, enlarge }) {
    Object.assign(this, component, { recording });
    const { classes } = recording;
    const choices = [[null, "Keep"], ...Object.entries({ ...classes, other: "Remove whole" })];
    this.buttons = choices.map(([label, title], key) => {
      const hint = { null: "Keep this component", other: "Subtract all of this component" }[label] ?? `Remove it as ${title.toLowerCase()}`;
      const properties = { className: label ?? "keep", title: `${hint} (${key})`, onclick: () => decide(label) };
      return Object.assign(element("button", properties, element("kbd", {}, `${key}`), title), { label });
    });
    const [[strongest]] = this.weights;
    const likeliest = this.likeliest === "ch_noise" ? `channel noise on ${strongest}` : classes[this.likeliest].toLowerCase();
    const score = `Score for ${likeliest}: ${this.probability.toFixed(2)}`;
    this.share = element("span", { className: "muted" });
    const figures = [];
    this.decision = element("span", { className: "chips" });
    this.part = element("span", { className: "before" });
    [this.topographyCanvas, figures[0]] = plot("map", "Topography");
    const caption = element("figcaption", {}, "Time course", this.part);
    [this.courseCanvas, figures[1]] = plot("course", "Time course", caption);
    [this.spectrumCanvas, figures[2]] = plot("spectrum", "Spectrum", element("figcaption", {}, "Spectrum (dB)"));
    Object.assign(this.courseCanvas, { title: "Show these seconds in the traces (T)", onclick: show });
    Object.assign(this.topographyCanvas, { title: "Topography. Click for the component details (E)", onclick: enlarge });
    this.node = element(
      "article",
      { className: "panel card", id: `component-${this.index}`, onpointerdown: select },
      element(
        "div",
        { className: "tools" },
        element("h3", {}, `Component ${this.index}`),
        this.decision,
        element("span", { className: "spacer" }),
        element("span", { className: "muted" }, this.is_plausible ? score : "Not an artifact"),
      ),
      element("div", { className: "figures" }, ...figures),
      element("p", { className: "reason" }, this.reason, " ", this.share),
      element("div", { className: "group labels" }, ...this.buttons),
    );
    this.tileCanvas = element("canvas");
    this.tileShare = element("span", { className: "muted" });
    this.tileLabel = element("span", { className: "decision" });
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
    this.tileLabel.textContent = label ? this.recording.classes[label] : "Kept";
    this.showDecision();
  }

  /** Take its share of the variance, and how much of it the choice subtracts, if that is known. */
  setAmounts(share, taken) {
    this.taken = taken;
    if (share !== undefined) this.variance = share;
    if (this.variance === undefined) return;
    const removed = taken === undefined ? "" : `; ${taken ? roughly(taken) : "none"} of that is removed`;
    this.share.textContent = `It explains ${percent(this.variance)} of the recording's variance${removed}.`;
    this.tileShare.textContent = percent(this.variance);
    this.showDecision();
  }

  showDecision() {
    let kept = chip("Kept");
    if (this.taken >= SHOWN_LOSS) {
      kept = chip(`Kept, but loses ${roughly(this.taken)} of its variance`, this.taken >= LARGE_LOSS ? "doubtful" : "");
      kept.title = "Removing other artifacts, such as line noise, and interpolating bad channels also change this component.";
    }
    const chips = [
      this.label ? chip(`Removed ${this.as(this.label)}`, `class ${this.label}`) : kept,
      this.label !== this.automatic && Object.assign(chip("Overruled", "pending"), { title: "This differs from the automatic decision." }),
      this.is_close_call && Object.assign(chip("Close call", "doubtful"), { title: "The classifier is not sure. Check this component." }),
    ];
    this.decision.replaceChildren(...chips.filter(Boolean));
  }

  /** Set what is subtracted under the saved choice, or in a preview that also removes this component. */
  setSignals(signals, choice, isPreview) {
    Object.assign(this, { signals, isPreview });
    this.drawnFor = { actual: isPreview ? this.drawnFor.actual : choice, preview: isPreview ? choice : null };
    this.draw();
  }

  drawTile() {
    drawTopography(this.tileCanvas, this, this.recording);
  }

  draw() {
    drawTopography(this.topographyCanvas, this, this.recording);
    this.drawSignals(this);
  }

  /** Draw its time course and spectrum, on the card or in the enlarged view. */
  drawSignals({ courseCanvas, spectrumCanvas, part }) {
    if (!this.signals) return;
    const { frequencies, spectrum, subtracted } = this.signals;
    drawTimeCourse(courseCanvas, this.signals, subtracted);
    drawSpectra(spectrumCanvas, frequencies, [spectrum], [AFTER]);
    const words = this.isPreview ? `if removed ${this.as(this.suggested)}` : "part removed";
    part.textContent = this.isPreview || subtracted.some(Boolean) ? words : "";
  }
}
