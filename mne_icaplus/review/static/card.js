// One component: its evidence, and the buttons that label it.

import { chip, element } from "./common.js";
import { AFTER, drawCourse, drawMap, drawSpectra } from "./plots.js";

function plot(className, label, caption) {
  const canvas = element("canvas");
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", label);
  return [canvas, element("figure", { className }, caption, element("div", { className: "plot" }, canvas))];
}

export class Card {
  isVisible = false;
  /** The choices for which its course, and what removing it would take, are drawn. */
  drawnFor = { actual: null, trial: null };

  constructor(component, recording, { select, decide, show }) {
    Object.assign(this, component, { recording });
    const { classes, has_probabilities } = recording;
    const choices = [[null, "Keep"], ...Object.entries({ ...classes, other: "Whole" })];
    this.buttons = choices.map(([label, title], key) => {
      const hint = { null: "Keep it", other: "Remove all of it" }[label] ?? `Remove it as ${title.toLowerCase()}`;
      const properties = { className: label ?? "keep", title: `${hint} (${key})`, onclick: () => decide(label) };
      return Object.assign(element("button", properties, element("kbd", {}, `${key}`), title), { label });
    });
    const likeliest = classes[this.likeliest].toLowerCase();
    const odds = has_probabilities
      ? `Probability of ${likeliest}: ${Math.round(100 * this.probability)}%`
      : `Score for ${likeliest}: ${this.probability.toFixed(2)}`;
    const figures = [];
    this.verdict = element("span", { className: "chips" });
    this.part = element("span", { className: "before" });
    [this.mapCanvas, figures[0]] = plot("map", "Map");
    const caption = element("figcaption", {}, "Time course", this.part);
    [this.courseCanvas, figures[1]] = plot("course", "Time course", caption);
    [this.spectrumCanvas, figures[2]] = plot("spectrum", "Spectrum", element("figcaption", {}, "Spectrum (dB)"));
    Object.assign(this.courseCanvas, { title: "Show these seconds in the traces (T)", onclick: show });
    this.node = element(
      "article",
      { className: "panel card", id: `component-${this.index}`, onpointerdown: select },
      element(
        "div",
        { className: "tools" },
        element("h3", {}, `Component ${this.index}`),
        this.verdict,
        element("span", { className: "spacer" }),
        element("span", { className: "muted" }, odds),
      ),
      element("div", { className: "figures" }, ...figures),
      element("p", { className: "reason" }, this.reason),
      element("div", { className: "group labels" }, ...this.buttons),
    );
    this.node.addEventListener("focusin", select);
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
    const chips = [
      label ? chip(`Removed ${this.as(label)}`, `class ${label}`) : chip("Kept"),
      label !== this.automatic && chip("Overruled", "pending"),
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

  draw() {
    drawMap(this.mapCanvas, this, this.recording.sensors);
    if (!this.signals) return;
    const { frequencies, spectrum, subtracted } = this.signals;
    drawCourse(this.courseCanvas, this.signals, subtracted);
    drawSpectra(this.spectrumCanvas, frequencies, [spectrum], [AFTER]);
    const words = this.isTrial ? `would go if removed ${this.as(this.suggested)}` : "subtracted";
    this.part.textContent = this.isTrial || subtracted.some(Boolean) ? words : "";
  }
}
