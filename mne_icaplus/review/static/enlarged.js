// The details of one component: topographies, spectrum, time course, and an ERP image by trial or heartbeat.

import { $, element, plot } from "./common.js";
import { drawAverage, drawImage, drawTopography, rangeOf, clearCanvas } from "./plots.js";

const captioned = (className, ...words) => plot(className, words[0], element("figcaption", {}, ...words));

export class Enlarged {
  /** What the image's rows are locked to; empty leaves that to the server. */
  lock = "";

  constructor(changed) {
    const figures = [];
    this.heads = element("div", { className: "heads" });
    this.part = element("span", { className: "before" });
    [this.spectrumCanvas, figures[0]] = captioned("spectrum", "Spectrum (dB)");
    [this.courseCanvas, figures[1]] = captioned("course", "Time course", this.part);
    [this.beforeCanvas, figures[2]] = captioned("image", "Before cleaning");
    [this.afterCanvas, figures[3]] = captioned("image", "After cleaning");
    [this.meanCanvas, figures[4]] = captioned("mean", "Mean of the rows (standard deviations)");
    $("enlarged-plots").append(this.heads, ...figures);
    $("lock").onchange = () => {
      this.lock = $("lock").value;
      changed();
    };
    new ResizeObserver(() => this.draw()).observe($("enlarged-plots"));
  }

  set(card, detail) {
    Object.assign(this, { card, detail });
    $("enlarged-name").textContent = `Component ${card.index}`;
    $("lock").replaceChildren(...detail.locks.map(([value, words]) => element("option", { value }, words)));
    $("lock").value = detail.lock;
    const maps = detail.maps.length ? detail.maps : [{ kind: "Strongest channels", weights: card.weights }];
    this.maps = maps.map((each) => [each, ...captioned("map", each.map ? `Topography (${each.kind.toUpperCase()})` : each.kind)]);
    this.heads.replaceChildren(...this.maps.map(([, , figure]) => figure));
    this.draw();
  }

  draw() {
    if (!this.detail || $("enlarged").hidden) return;
    for (const [map, canvas] of this.maps) drawTopography(canvas, map, map);
    this.card.drawSignals(this);
    const { image } = this.detail;
    if (!image) return [this.beforeCanvas, this.afterCanvas, this.meanCanvas].forEach(clearCanvas);
    drawImage(this.beforeCanvas, image.before, image);
    drawImage(this.afterCanvas, image.after, image);
    drawAverage(this.meanCanvas, image.span, image, rangeOf([image]));
  }
}
