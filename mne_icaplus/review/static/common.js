// What both pages share: elements, requests, the alert and the Apply button.

export const $ = (id) => document.getElementById(id);

/** Make an element. Strings become text nodes, so no name can ever be markup. */
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name === "role" || name.startsWith("aria-")) made.setAttribute(name, value);
    else made[name] = value;
  }
  made.append(...children.filter(Boolean));
  return made;
}

export const chip = (text, kind = "") => element("span", { className: `chip ${kind}` }, text);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) => `${(100 * share).toFixed(1)}%`;
export const roughly = (share) => (share > 0 && share < 0.005 ? "under 1%" : `${Math.round(100 * share)}%`);
export const pageOf = (recording) => `recording.html?key=${recording.key}`;

/** Make a canvas inside a figure, and return both. */
export function plot(className, label, caption) {
  const canvas = element("canvas", { role: "img", "aria-label": label });
  return [canvas, element("figure", { className }, caption, element("div", { className: "plot" }, canvas))];
}

/** Replace what a node holds, and give the focus back to the control with the same id. */
export function refill(node, ...children) {
  const focused = node.contains(document.activeElement) && document.activeElement.id;
  node.replaceChildren(...children.filter(Boolean));
  if (focused) $(focused)?.focus({ preventScroll: true });
}

/** Gather the runs that share a fit, each group at the place of its first in the list. */
export function byFit(recordings) {
  const groups = new Map();
  for (const each of recordings) {
    const first = each.runs?.[0].key ?? each.key;
    groups.set(first, [...(groups.get(first) ?? []), each]);
  }
  return [...groups.values()].map((runs) => runs.sort((a, b) => a.name.localeCompare(b.name)));
}

async function request(address, options) {
  let response;
  try {
    response = await fetch(address, options);
  } catch {
    throw new Error(
      "The review has stopped. Earlier decisions are saved: run mne-icaplus review again, and open its new link.",
    );
  }
  if (response.status === 403) throw new Error(await response.text());
  const answer = await response.json().catch(() => {
    throw new Error(
      `The proxy could not reach the review (HTTP status ${response.status}). Log in again, or check that mne-icaplus review is still running.`,
    );
  });
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

export const get = (name, query = {}) => request(`api/${name}?${new URLSearchParams(query)}`);
export const post = (name, body) =>
  request(`api/${name}`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });

export function clearAlert() {
  $("alert").hidden = true;
}

clearAlert();
$("alert").className = "";

export function showAlert(message, label = "Dismiss", onclick = clearAlert) {
  $("alert").replaceChildren(element("span", {}, message), element("button", { onclick }, label));
  $("alert").hidden = false;
}

export function doubtLines(recording) {
  const line = (kind, topic, text) => element("p", { className: "doubt" }, chip(topic, kind), element("span", {}, text));
  const failure = recording.status === "skipped" ? ["", "Skipped"] : ["failed", "Problem"];
  return [
    ...recording.problems.map((text) => line(...failure, text)),
    ...recording.doubts.map(([topic, text]) => line("doubtful", topic, text)),
  ];
}

export const noDoubts = (recording) =>
  recording.checked ? "No doubts" : "Not checked for doubts: cleaned by an older version";

/** Name every class that was removed from the cleaned files, with or without a component. */
export function removedChips({ applied, amounts }, classes) {
  const chips = Object.entries(classes).map(([name, title]) => {
    const count = Object.values(applied).filter((each) => each === name).length;
    const made = chip(count ? `${title}: ${counted(count, "component")}` : title, `class ${name}`);
    made.title = amountInWords(name, count, amounts[name]);
    return (count || amounts[name]) && made;
  });
  return chips.some(Boolean) ? chips : [element("span", { className: "muted" }, "Nothing removed")];
}

export function amountInWords(name, count, amount) {
  if (amount === undefined) return count ? counted(count, "component") : "";
  return count
    ? `${roughly(amount)} of the power of ${counted(count, "component")} was removed`
    : `Subtracted directly from the channels, without a component: ${roughly(amount)} of their power was removed`;
}

/** Wire the Apply button, and pick up a run that is under way. */
export function setUpApply({ body, before = async () => {}, after, onConflict }) {
  async function follow(progress) {
    $("apply").disabled = true;
    while (progress.running) {
      const text = progress.current
        ? `Applying ${progress.current} (${progress.done + 1} of ${progress.total})`
        : "Updating the study's summary";
      const bar = element("progress", progress.total > 1 ? { max: progress.total, value: progress.done } : {});
      $("progress").replaceChildren(bar, text);
      await new Promise((resolve) => setTimeout(resolve, 250));
      progress = await get("progress");
    }
    await after();
    const applied = `Applied to ${counted(progress.applied, "recording")}`;
    const failed = progress.failures.length;
    if (failed) showAlert(progress.failures.slice(0, 3).join("\n"));
    $("progress").textContent = failed ? `${applied}, ${failed} failed` : progress.applied ? applied : "Up to date";
  }

  async function guarded(work) {
    try {
      await work();
    } catch (error) {
      $("progress").textContent = "";
      if (error.status === 409) onConflict(error.message);
      else showAlert(error.message);
    }
    $("apply").disabled = false;
  }

  $("apply").onclick = () =>
    guarded(async () => {
      $("apply").disabled = true;
      await before();
      await follow(await post("apply", body()));
    });
  guarded(async () => {
    const progress = await get("progress");
    if (progress.running) await follow(progress);
  });
}
