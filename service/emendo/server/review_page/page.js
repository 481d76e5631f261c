// What a clerk's keys and clicks do.

import { call, Refusal, who } from "./calls.js";
import { $, element } from "./dom.js";
import { drawn } from "./plot.js";
import { showCounts, showProgress } from "./progress.js";
import { cellsOf, inForce, showCase, showCell } from "./record.js";

const RENEW_MS = 20_000;
let about, found, cells = [], selected, busy = false, plots = 0, warnedOf = "";
const skipped = new Set();
const undoable = []; // for each save: the record, its version after it, and what would take it back

const say = (text) => { $("spoken").textContent = text; };

/** Run one action at a time. A key pressed meanwhile is dropped, as it was meant for the old state. */
async function acting(action) {
  if (busy) return;
  document.body.dataset.busy = busy = true;
  $("problem").textContent = "";
  try {
    await action();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    $("problem").textContent = error.message;
    if (error.status === 401) askWho(true);
  } finally {
    document.body.dataset.busy = busy = false;
  }
}

/** Tell whether a box has text that an action would drop. The clerk is told once, and may insist. */
function wouldDrop(...boxes) {
  const box = boxes.find((id) => $(id).value.trim());
  const typed = box ? JSON.stringify([selected.key, box, $(box).value]) : "";
  if (!found || !typed || typed === warnedOf) return false;
  warnedOf = typed;
  const advice = box === "value" ? "To save it, press Enter in its box." : "It is saved with a decision.";
  $("problem").textContent = `The ${box} that you typed is not saved. ${advice} To drop it, do the same again.`;
  return true;
}

function showView(name) {
  for (const view of ["sign-in", "records", "progress"]) $(view).hidden = view !== name;
  for (const view of ["records", "progress"]) $(`show-${view}`).setAttribute("aria-current", view === name && "page");
  $("views").hidden = name === "sign-in";
}

function askWho(token) {
  showView("sign-in");
  $("token-field").hidden = !token;
  $("name-field").hidden = token;
  $(token ? "token" : "name").focus();
}

async function start() {
  about = await call("start");
  for (const key of ["clerk", "token"]) sessionStorage.setItem(key, who[key]);
  $("heading").textContent = `Review of ${about.file}`;
  $("clerk").textContent = about.clerk;
  if (location.hash === "#progress") return progress();
  showView("records");
  await next();
}

async function select(cell) {
  const fresh = cell.key !== selected?.key;
  showCell((selected = cell), cells);
  if (fresh) $("value").value = $("comment").value = "";
  // Focus must leave and return, for a screen reader to read the new answer.
  $("cell").blur();
  $("cell").focus();
  const request = ++plots;
  if (fresh) $("similar").dataset.stale = true;
  const { plot } = await call("plot", { id: cell.id, variable: cell.question.variable }).catch(() => ({}));
  if (request !== plots) return;
  $("similar").dataset.stale = false;
  $("plot").replaceChildren(...(plot ? drawn(plot) : []));
  $("plot-text").textContent = plot ? plot.text : "There are too few answers to compare with.";
}

const toDecide = () => cells.filter((cell) => cell.open && cell.question.editable).sort((a, b) => b.priority - a.priority);
const accepting = (cell) => (cell.accept && !cell.gap ? ["change", cell.accept] : ["blank"]);

function showHolder(holder) {
  $("note").hidden = !holder;
  $("note").textContent = `${holder} has this ${about.unit} open too.`;
}

/** Show a reply. The answer with the key `wanted` is selected, or else the main one to decide. */
function show(reply, wanted) {
  showCounts(reply.counts, about.unit);
  showHolder(reply.holder);
  found = reply.case;
  cells = found ? cellsOf(found) : [];
  $("case").hidden = !found;
  $("undo").disabled = !undoable.length;
  $("next").firstChild.textContent = !found ? "Look again" : found.done ? `Next ${about.unit}` : "Skip";
  $("next").classList.toggle("main", Boolean(found?.done));
  if (!found) {
    const open = reply.counts.queued - reply.counts.done;
    $("title").textContent = open ? "Nothing more for you now" : "The queue is finished";
    $("facts").textContent = open ? "What is left, you skipped or another clerk has open." : "";
    skipped.clear();
    return $("title").focus();
  }
  showCase(found, select);
  const open = toDecide();
  $("accept-all").hidden = open.length < 2 || !open.some((cell) => cell.flagged || cell.gap);
  $("accept-all").firstChild.textContent = open.every((cell) => cell.gap) ? "Leave all to imputation" : "Accept all";
  $("confirm-all").hidden = open.length < 2 || open.every((cell) => cell.gap);
  const same = (key) => cells.find((cell) => cell.key === key);
  select(same(wanted) ?? open[0] ?? same(selected?.key) ?? cells.find(inForce) ?? cells[0]);
}

async function next() {
  if (found && !found.done) skipped.add(found.id);
  show(await call("next", { skipped: [...skipped] }));
  if (found) say(`${found.title}. ${toDecide().length} to decide.`);
}

/** Save decisions, and return whether that was done. */
async function save(version, decisions, wanted, done = "Saved.") {
  const reply = await call("decide", { version, decisions });
  if (reply.conflict) {
    show(reply, JSON.stringify([decisions[0].id, decisions[0].variable]));
    const names = new Set(cells.filter(inForce).map((cell) => cell.decision.by).filter(Boolean));
    $("problem").textContent = `Not saved: this ${about.unit} has changed since you saw it. ` +
      `${names.size ? `It has decisions by ${[...names].join(" and ")}. ` : ""}Look at it as it is now, and decide again.`;
    return false;
  }
  $("value").value = $("comment").value = "";
  show(reply, wanted);
  const rules = found.rules.map((rule) => `${rule.state}: ${rule.name}.`);
  const moves = found.figures.filter((f) => f.move).slice(0, 2).map((f) => `${f.name} moved by ${f.move}.`);
  const left = found.done ? `This ${about.unit} is done.` : `${toDecide().length} more to decide.`;
  say([done, ...rules, ...moves, left].join(" "));
  return true;
}

/** Decide on some answers. `choose` gives each one's decision, and its value if it has one. */
function decide(chosen, choose) {
  const row = (cell, [decision, value = ""], comment) =>
    ({ id: cell.id, variable: cell.question.variable, decision, value, comment });
  const earlier = chosen.map((cell) => {
    const old = inForce(cell);
    return old ? row(cell, [old.action, old.value], old.comment) : row(cell, ["undo"], "");
  });
  return acting(async () => {
    const decisions = chosen.map((cell) => row(cell, choose(cell), $("comment").value));
    if (!(await save(found.version, decisions))) return;
    undoable.push({ version: found.version, earlier, key: chosen[0].key });
    $("undo").disabled = false;
    if (found.done) $("next").focus();
  });
}

async function undo() {
  const { version, earlier, key } = undoable.at(-1);
  await save(version, earlier, key, "Undone.");
  undoable.pop();
  $("undo").disabled = !undoable.length;
}

async function progress() {
  const reply = await call("progress"), arriving = $("progress").hidden;
  showCounts(reply.counts, about.unit);
  showProgress(reply, about);
  if (!arriving) return;
  showView("progress");
  history.replaceState(null, "", "#progress");
  $("all-figures-title").focus();
}

/** Keep the claim on the record, and the counts fresh. The record itself stays as it was read. */
async function renew() {
  if (!about || busy || !$("sign-in").hidden) return;
  const asked = found;
  if (asked) {
    const reply = await call("renew", { id: asked.id });
    if (asked === found) showCounts(reply.counts, about.unit), showHolder(reply.holder);
  }
  if (!$("progress").hidden) await progress();
}

const on = (id, type, action) => $(id).addEventListener(type, (event) => (event.preventDefault(), action()));
on("sign-in", "submit", () => acting(() => {
  Object.assign(who, { clerk: $("name").value.trim(), token: $("token").value.trim() });
  return start();
}));
on("confirm", "click", () => wouldDrop("value") || decide([selected], () => ["confirm"]));
on("accept", "click", () => decide([selected], accepting));
on("blank", "click", () => decide([selected], () => ["blank"]));
on("withdraw", "click", () => decide([selected], () => ["undo"]));
on("accept-all", "click", () => decide(toDecide(), (cell) => (cell.flagged || cell.gap ? accepting(cell) : ["confirm"])));
on("confirm-all", "click", () => wouldDrop("value") || decide(toDecide(), (cell) => [cell.gap ? "blank" : "confirm"]));
on("typing", "submit", async () => {
  const typed = $("value").value;
  if (!typed.trim()) return $("cell").focus(); // Enter after a comment
  // The page groups digits by spaces, so a clerk may too.
  const grouped = selected.question.number && /^\s*-?\d{1,3}(\s\d{3})+(\.\d+)?\s*$/.test(typed);
  await decide([selected], () => ["change", grouped ? typed.replace(/\s/g, "") : typed]);
  if ($("problem").textContent) $("value").setAttribute("aria-invalid", true);
});
on("next", "click", () => wouldDrop("value", "comment") || acting(next));
on("undo", "click", () => acting(undo));
on("finder", "submit", () => acting(async () => {
  show(await call("open", { id: $("find").value.trim() }));
  $("find").value = "";
}));
on("show-progress", "click", () => acting(async () => {
  await call("leave"); // A supervisor who only watches must not keep a record from the clerks.
  found = undefined;
  await progress();
}));
on("show-records", "click", () => acting(async () => {
  showView("records");
  history.replaceState(null, "", location.pathname);
  if (!found) await next();
  else $("cell").focus();
}));

const keyed = new Map([["/", $("find")]]);
for (const control of document.querySelectorAll("[data-key]")) {
  const key = control.dataset.key, upper = key.toUpperCase();
  keyed.set(key, control);
  control.setAttribute("aria-keyshortcuts", key === upper ? `Shift+${key}` : upper);
  if (control.tagName === "BUTTON") control.append(element("kbd", { "aria-hidden": "true" }, key === upper ? `⇧${key}` : upper));
}

document.addEventListener("keydown", (event) => {
  if ($("records").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input:not([type=checkbox])")) {
    if (event.key === "Escape") $(found ? "cell" : "title").focus();
    return;
  }
  if (!$("shortcuts").checked) return;
  // Caps Lock must not turn one decision into all.
  const key = event.shiftKey ? event.key.toUpperCase() : event.key.toLowerCase();
  const step = { j: 1, k: -1 }[key], control = keyed.get(key);
  if (step && found) {
    select(cells.at((cells.indexOf(selected) + step) % cells.length));
  } else if (control?.checkVisibility() && !event.repeat) {
    if (control.tagName === "INPUT") control.focus(), control.select(); // or 53 and 534 would make 53534
    else control.click();
  } else return;
  event.preventDefault();
});

addEventListener("hashchange", () => about && $(location.hash === "#progress" ? "show-progress" : "show-records").click());
addEventListener("pagehide", () => about && call("leave").catch(() => {}));
setInterval(() => renew().catch(() => {}), RENEW_MS);
try {
  await start();
} catch (error) {
  if (!(error instanceof Refusal)) throw error;
  if (about || !error.status) $("problem").textContent = error.message;
  else askWho(error.status !== 400);
}
