// The page: the list of findings, the decisions on them, and running again.

import { SurveyMap } from "./map.js";
import { ask, fill, json } from "./server.js";

const $ = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const POLL_MS = 250;

const map = new SurveyMap($("#map canvas"), reported(explain), reported((view) => json("map", view)));
const filter = { kind: "", district: "", text: "" };
let current = null; // the id of the finding that is shown

// Wraps a handler, so that what goes wrong in it is said on the page.
function reported(work) {
  return async (...given) => {
    try {
      return await work(...given);
    } catch (error) {
      Object.assign($("#problem"), { textContent: error.message, hidden: false });
    }
  };
}

// The pieces of the page are replaced whole, so all events are caught at the document.
function on(type, selector, work) {
  document.addEventListener(type, (event) => {
    const element = event.target.closest(selector);
    if (!element) return;
    if (type === "submit") event.preventDefault();
    $("#problem").hidden = true;
    reported(work)(element);
  });
}

async function listFindings() {
  await fill($("#findings"), "findings", filter);
  markCurrent();
}

function narrow(field) {
  filter[field.name] = field.value;
  return listFindings();
}

function markCurrent() {
  for (const button of all("[data-finding]")) {
    button.setAttribute("aria-current", button.dataset.finding === current);
    if (button.dataset.finding === current) button.scrollIntoView({ block: "nearest" });
  }
}

async function show(path, id = null) {
  current = id;
  markCurrent();
  if (!(await fill($("#detail"), path, id ? { id } : {}))) return;
  $("#detail").scrollTop = 0;
  for (const excerpt of all(".excerpt")) {
    const line = excerpt.querySelector(".suspect") ?? excerpt.querySelector(".rival, .used");
    excerpt.scrollTop = (line?.offsetTop ?? 0) - excerpt.clientHeight / 2;
  }
  const bounds = JSON.parse($("#detail article")?.dataset.bounds ?? "null");
  if (bounds) map.fit(bounds);
}

async function step(by) {
  const position = () => all("[data-finding]").findIndex((own) => own.dataset.finding === current);
  if (position() + by === all("[data-finding]").length && $("[data-more]")) await showMore($("[data-more]"));
  const next = all("[data-finding]")[Math.max(position() + by, 0)];
  if (next) await show("finding", next.dataset.finding);
}

function showMore(button) {
  filter.shown = button.dataset.more;
  return listFindings();
}

const refresh = () => Promise.all([fill($("#overview"), "overview"), listFindings()]);

function proposal() {
  const form = $("#decide");
  const action = form.elements.action.value || form.querySelector("[name=action]").value;
  const changes = all("#changes .change").map((row) => ({
    file: row.dataset.file,
    line: Number(row.dataset.line),
    was: row.querySelector("[name=was]").value,
    now: action === "correct" ? row.querySelector("[name=now]").value : null,
  }));
  const [name, reason] = [$("#name").value, form.elements.reason.value];
  return { action, check_ids: JSON.parse(form.dataset.checks), changes, name, reason };
}

function isSigned() {
  $("#name").required = true;
  return $("#name").reportValidity();
}

async function preview() {
  const effect = $("#effect");
  effect.textContent = document.body.dataset.computing;
  await fill(effect, "preview", {}, proposal()).catch((error) => {
    effect.textContent = error.message;
  });
  effect.scrollIntoView({ block: "nearest" });
}

async function decide() {
  if (!isSigned()) return;
  await ask("decide", {}, proposal());
  await refresh();
  await show("finding", current);
}

async function withdraw(button) {
  if (!isSigned()) return;
  await ask("withdraw", {}, { id: button.dataset.withdraw, name: $("#name").value });
  await refresh();
  await show(current ? "finding" : "decisions", current);
}

async function follow(state) {
  const bar = $("#progress");
  bar.hidden = $("#run").disabled = true;
  try {
    for (; state.running; state = await json("progress")) {
      bar.hidden = false;
      bar.querySelector("span").textContent = state.stage + (state.total ? ` ${state.done} / ${state.total}` : "");
      await new Promise((resume) => setTimeout(resume, POLL_MS));
    }
  } finally {
    bar.hidden = true;
    $("#run").disabled = false;
  }
  if ($("main").hidden && !state.problem) return location.reload();
  if (!$("main").hidden) await Promise.all([refresh(), show("changes"), map.load()]);
  $("#explanation").replaceChildren();
  if (state.problem) throw new Error(state.problem);
}

async function download(form) {
  const wanted = Object.fromEntries(new FormData(form));
  const file = await (await ask("download", wanted)).blob();
  const link = document.createElement("a");
  link.href = URL.createObjectURL(file);
  link.download = [wanted.district, wanted.name].filter(Boolean).join("-");
  link.click();
  URL.revokeObjectURL(link.href);
}

async function explain(thing) {
  const { district, section, point, parcel_id } = thing;
  if (parcel_id) await fill($("#explanation"), "parcel", { parcel_id });
  else await fill($("#explanation"), "point", { district, section, point });
  $("#explanation").scrollTop = 0;
}

function goTo(button) {
  const hit = JSON.parse(button.dataset.hit);
  map.chosen = hit;
  map.fit(hit.bounds);
  return explain(hit);
}

on("click", "[data-finding]", (button) => show("finding", button.dataset.finding));
on("click", "[data-show]", (button) => show(button.dataset.show));
on("click", "[data-step]", (button) => step(Number(button.dataset.step)));
on("click", "[data-more]", showMore);
on("click", "[data-withdraw]", withdraw);
on("click", "[data-hit]", goTo);
on("click", "#preview", preview);
on("click", "#run", async () => follow(await json("run", {}, {})));
on("click", "[data-choose]", (button) => {
  $("#changes").replaceChildren(button.nextElementSibling.content.cloneNode(true));
  $("#effect").replaceChildren();
  $("#changes [name=now]").focus();
});
on("click", "[data-zoom]", async ({ dataset: { zoom } }) =>
  zoom === "all" ? map.fit(await json("extent")) : map.zoom(Number(zoom)),
);
on("input", "#decide :is(.change, .actions)", () => $("#effect").replaceChildren());
on("input", "#text", narrow);
on("input", "#name", (field) => localStorage.setItem("name", field.value));
on("change", ".filters select", narrow);
on("change", "#legend input", (box) => map.setLayer(box.name, box.checked));
on("submit", "#decide", decide);
on("submit", "#download", download);
on("submit", "#search", async (form) => {
  await fill($("#hits"), "search", { name: form.elements.name.value });
  if ($("[data-hit]")) await goTo($("[data-hit]"));
});
map.onMagnified = (factor) => ($("#magnified").textContent = factor ? `(× ${factor})` : "");

document.addEventListener("keydown", (event) => {
  const by = { j: 1, n: 1, ArrowDown: 1, k: -1, p: -1, ArrowUp: -1 }[event.key];
  const isTyping = event.target.closest("input, select") || event.ctrlKey || event.metaKey || event.altKey;
  if (!by || isTyping) return;
  event.preventDefault();
  reported(step)(by);
});

reported(async () => {
  $("#name").value = localStorage.getItem("name") ?? "";
  if (!$("main").hidden) {
    await refresh();
    map.fit(await json("extent"));
    await ($("[data-finding]") ? step(1) : show("changes"));
  }
  const state = await json("progress");
  if (state.running) await follow(state);
})();
