// What a supervisor sees, and the line on progress that everyone does.

import { $, counted, element, fillTable } from "./dom.js";

export function showCounts({ listed, queued, done, left, settled, caution }, unit) {
  const beyond = "Doubts beyond the end of the queue can still change the figures.";
  const outlook = settled ? `Further review is unlikely to change the figures. ${caution}`.trim()
    : left ? `${counted(left, `more ${unit}`)} can still change the figures.` : beyond;
  const limit = listed > queued ? ` (the first of ${listed.toLocaleString("en")})` : "";
  $("counts").textContent = `${done.toLocaleString("en")} of ${queued.toLocaleString("en")}${limit} decided. ${outlook}`;
  $("standing").dataset.settled = settled && !caution;
  $("bar").max = done + left || 1;
  $("bar").value = settled ? $("bar").max : done;
  $("standing").hidden = false;
}

export function showProgress({ figures, more, checks, clerks, working }, about) {
  const errors = figures.some((figure) => figure.standard_error);
  const only = (wanted, ...items) => (wanted ? items : []);
  const words = (text, state) => element("td", { class: "words", "data-state": state }, text);
  $("figures-hint").textContent =
    `Flagged values that have no decision count as ${about.replaces ? "replaced" : "reported"}. ` +
    "“Likely move” is how far reviewing all that is left might move the figure. " +
    "It leaves out errors that no check can see, and any bias from imputing many small gaps. " +
    `A figure is settled once that move is within its tolerance.${more ? ` Not shown: ${counted(more, "steadier figure")}.` : ""}`;
  fillTable(
    $("all-figures"),
    ["Figure", "Before review", "Now", "Moved by", ...only(errors, "Standard error"), "Likely move", "Tolerance", "Status"],
    figures.map((f) => [
      f.name, f.before, f.now, f.move || "–", ...only(errors, f.standard_error), f.likely, f.tolerance,
      f.settled ? words("Settled", "decided") : words("Can still move", "open"),
    ]),
  );
  fillTable($("checks"), ["Check", "Records", "Confirmed", "Status"], checks.map((check) => [
    [check.variable, check.reason.replace(/^\w+/, (name) => name.replaceAll("_", " "))].filter(Boolean).join(": "),
    String(check.records),
    `${Math.round((100 * check.confirmed) / check.records)}%`,
    check.mostly_confirmed ? words("Mostly confirmed", "open") : "",
  ]));
  $("no-checks").hidden = checks.length > 0;
  for (const id of ["all-figures", "checks"]) $(id).tHead.rows[0].lastChild.className = "words";
  const time = (when) => (Date.parse(when) ? new Date(when).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }) : when);
  fillTable($("clerks"), ["Clerk", "Records", "Last decision"],
    clerks.map((clerk) => [clerk.name || "No name", String(clerk.records), time(clerk.last)]));
  $("working").textContent = working.length ? `With a record open now: ${working.join(", ")}.` : "No one has a record open.";
}
