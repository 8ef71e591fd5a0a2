// Each condition's average on one channel, before and after.

import { $, element, percent, plot } from "./common.js";
import { drawAverage, rangeOf } from "./plots.js";

export class Averages {
  /** `changed` is called when another channel is chosen. */
  constructor(changed) {
    this.changed = changed;
    $("averaged").onchange = changed;
    new ResizeObserver(() => this.draw()).observe($("conditions"));
  }

  get channel() {
    return $("averaged").value;
  }

  /** Offer the channels, at first the one that the cleaning changed most. */
  setOverview({ channels, names, ranking, conditions }) {
    $("to-averages").hidden = !conditions.length;
    if (this.channel) return;
    $("averaged").append(...Object.values(channels).flat().map((value) => element("option", { value }, value)));
    $("averaged").value = names[ranking[0]];
  }

  step(direction) {
    const list = $("averaged");
    list.selectedIndex = (list.selectedIndex + direction + list.length) % list.length;
    this.changed();
  }

  /** `removed` holds, by condition, the share of the power that was removed from the cleaned files. */
  set(averages, removed) {
    this.averages = averages;
    this.plots = averages.conditions.map(({ name, n_trials, n_events }) => {
      const trials = n_trials < n_events ? `${n_trials} of ${n_events} trials` : `${n_trials} trials`;
      const amount = Object.hasOwn(removed, name) && `${percent(removed[name].power_removed)} of power removed`;
      const words = [trials, amount].filter(Boolean).join(", ");
      return plot("", `The average of ${name}`, element("figcaption", {}, element("b", {}, /^\d+$/.test(name) ? `Event ${name}` : name), words));
    });
    $("conditions").replaceChildren(...this.plots.map(([, figure]) => figure));
    $("averages-note").textContent = this.plots.length
      ? `Mean ± 1 standard error in ${averages.unit}, unfiltered, with any projectors applied. ` +
        (averages.is_epochs ? "The epochs keep their own baseline. " : "Each trial's mean before the event is subtracted. ") +
        "The power removed is that of all channels, in the cleaned files."
      : "There is nothing to average: no condition has at least three trials outside the bad segments.";
    this.draw();
  }

  draw() {
    if (!this.averages || $("averages").hidden) return;
    const { span, conditions } = this.averages;
    const range = rangeOf(conditions);
    conditions.forEach((each, at) => drawAverage(this.plots[at][0], span, each, range));
  }
}
