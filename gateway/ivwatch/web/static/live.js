// Keeps a page current: fetches it again and changes only the nodes that differ inside [data-live],
// so that focus, selection, scrolling and half-typed text stay as they are.
// Not a module, which would run only after the page is shown, and miss what a quick reader does first.
"use strict";

const PERIOD_MS = 5000;
const TIMEOUT_MS = 30000;
const TYPING_PAUSE_MS = 200;
const parsed = new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));
let timer;
let latest = 0;

function sameKind(old, fresh) {
  return old.nodeName === fresh.nodeName && old.id === fresh.id;
}

function patchAttributes(old, fresh) {
  for (const { name } of [...old.attributes]) {
    // Whether a <details> is open is the reader's choice.
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
}

function patch(old, fresh) {
  if (old.isEqualNode(fresh) || old.nodeName === "OUTPUT") return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  patchAttributes(old, fresh);
  const wanted = [...fresh.childNodes];
  const ids = new Set(wanted.map((node) => node.id));
  for (const child of [...old.children]) if (child.id && !ids.has(child.id)) child.remove();
  const byId = new Map([...old.children].filter((child) => child.id).map((child) => [child.id, child]));
  wanted.forEach((node, at) => {
    const here = old.childNodes[at] ?? null;
    const match = byId.get(node.id) ?? (here && sameKind(here, node) ? here : null);
    if (match !== here || !match) old.insertBefore(match ?? node, here);
    if (match) patch(match, node);
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

// The server writes times in UTC; a reader wants their own zone.
function localise(root) {
  for (const time of root.querySelectorAll("time[data-clock]")) {
    time.textContent = new Date(time.dateTime).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
  }
}

function show(page) {
  const focused = document.activeElement;
  localise(page);
  document.title = page.title;
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (fresh) patch(region, fresh);
  }
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
  document.dispatchEvent(new Event("refreshed"));
}

async function refresh() {
  await parsed;
  clearTimeout(timer);
  if (document.hidden) return;
  const turn = ++latest;
  let problem = "";
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.status === 401) return location.reload();
    const text = await response.text();
    if (response.status === 404) problem = "What this page shows is no longer there.";
    else if (!response.ok) problem = "The gateway cannot answer just now. This page may be out of date.";
    else if (turn === latest) show(new DOMParser().parseFromString(text, "text/html"));
  } catch {
    problem = "The gateway is out of reach. This page may be out of date.";
  }
  if (turn !== latest) return;
  const connection = document.getElementById("connection");
  if (connection.textContent !== problem) connection.textContent = problem;
  timer = setTimeout(refresh, PERIOD_MS);
}

// A form with data-method goes to the JSON API, and says how it went in its <output>.
async function send(form) {
  if (form.dataset.confirm && !confirm(form.dataset.confirm)) return;
  const say = (text) => (form.querySelector("output").textContent = text);
  try {
    const response = await fetch(form.getAttribute("action"), {
      method: form.dataset.method,
      headers: { "content-type": "application/json" },
      body: JSON.stringify(Object.fromEntries(new FormData(form))),
    });
    const answer = await response.json();
    say(response.ok ? (answer.warning ?? form.dataset.done ?? "") : `Not done: ${answer.detail}`);
    if (response.ok && "clears" in form.dataset) form.reset();
    if (response.ok) await refresh();
  } catch {
    say("Not done: the gateway is out of reach.");
  }
}

// Shows this page with another query, in place.
function go(query, pauseMs) {
  history.replaceState(null, "", location.pathname + (query.length > 1 ? query : ""));
  latest++;
  clearTimeout(timer);
  timer = setTimeout(refresh, pauseMs);
}

function filter(form) {
  go(`?${new URLSearchParams([...new FormData(form)].filter(([, value]) => value))}`, TYPING_PAUSE_MS);
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!form.matches("[data-method], [data-filter]")) return;
  event.preventDefault();
  (form.dataset.method ? send : filter)(form);
});
document.addEventListener("input", ({ target }) => target.form?.matches("[data-filter]") && filter(target.form));
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-swap][href]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const query = new URLSearchParams(link.search);
  for (const field of document.querySelectorAll("[data-filter] :is([type=date], [type=hidden])")) field.value = query.get(field.name) ?? "";
  go(link.search, 0);
});
document.addEventListener("visibilitychange", refresh);
parsed.then(() => localise(document));
timer = setTimeout(refresh, PERIOD_MS);
