// What both pages share: elements, requests, the alert and the Apply button.

export const $ = (id) => document.getElementById(id);

/** Make an element. Strings become text nodes, so no name can ever be markup. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

export const chip = (text, kind = "") => element("span", { className: `chip ${kind}` }, text);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) => `${(100 * share).toFixed(1)}%`;
export const pageOf = (recording) => `recording.html?key=${recording.key}`;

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
      `A proxy answered in place of the review (status ${response.status}). Log in again, or check that the review still runs.`,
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
  recording.checked ? "No doubts" : "Not checked: an earlier release cleaned it";

export function removedChips(recording, classes) {
  const labels = Object.values(recording.applied);
  const chips = Object.entries(classes)
    .filter(([name]) => labels.includes(name))
    .map(([name, title]) => chip(`${title} ${labels.filter((each) => each === name).length}`, `class ${name}`));
  return chips.length ? chips : [element("span", { className: "muted" }, "No component")];
}

/** Wire the Apply button, and pick up a run that is under way. */
export function setUpApply({ body = {}, before = async () => {}, after }) {
  async function follow(progress) {
    $("apply").disabled = true;
    while (progress.running) {
      const text = progress.current
        ? `Applying ${progress.current} (${progress.done + 1} of ${progress.total})`
        : "Writing the index";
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
      showAlert(error.message);
    }
    $("apply").disabled = false;
  }

  $("apply").onclick = () =>
    guarded(async () => {
      $("apply").disabled = true;
      await before();
      await follow(await post("apply", body));
    });
  guarded(async () => {
    const progress = await get("progress");
    if (progress.running) await follow(progress);
  });
}
