// Shows one record or household, and the answer that is selected in it.

import { $, element, fillTable } from "./dom.js";

const DONE = { confirm: "Confirmed", change: "Changed", blank: "Left to imputation" };

/** Return every answer, each with its question and the name by which it is read out. */
export function cellsOf(found) {
  return found.questions.flatMap((question) =>
    question.cells.map((cell, member) => {
      const own = found.household && question.cells.length === found.members.length;
      const name = own ? `${question.label}, member ${found.members[member]}` : question.label;
      return Object.assign(cell, { question, name, key: JSON.stringify([cell.id, question.variable]) });
    }));
}

export const inForce = (cell) => (cell.decision?.reopened ? null : cell.decision);
const answerOf = (cell) => cell.answer || (cell.skipped ? "does not apply" : "no answer");
const decisionOf = ({ decision }) => DONE[decision.action] + (decision.shown ? ` to ${decision.shown}` : "");
const stateOf = (cell) => (inForce(cell) ? "decided" : cell.open ? "open" : "");

function answerCell(cell, compact, select) {
  const state = stateOf(cell), replaced = state === "decided" && cell.decision.action !== "confirm";
  const blank = compact && !cell.answer && cell.skipped ? "–" : answerOf(cell);
  const shown = element(replaced && cell.answer ? "s" : "span", { class: cell.answer ? "" : "hint" }, blank);
  const said = { open: ", to decide", decided: state === "decided" && `, ${decisionOf(cell)}` }[state] ?? "";
  const sign = { open: " ?", decided: replaced ? ` ${cell.decision.shown || "blank"}` : " ✓" }[state];
  const button = element(
    "button",
    { type: "button", class: "answer", dir: "auto", "aria-label": `${answerOf(cell)}: ${cell.name}${said}` },
    shown,
    Boolean(compact && sign) && element("b", {}, sign),
  );
  button.addEventListener("click", () => select(cell));
  cell.button = button;
  return element("td", { "data-state": state }, button);
}

function showAnswers(found, select) {
  const table = $("answers");
  if (found.household) {
    const rows = found.questions.map((question) => {
      const cells = question.cells.map((cell) => answerCell(cell, true, select));
      if (cells.length === 1) cells[0].colSpan = found.members.length;
      return [question.label, ...cells];
    });
    const others = found.others.map(([name, values]) => [name, ...values]);
    return fillTable(table, ["Member", ...found.members], [...rows, ...others]);
  }
  const history = found.questions.some(({ cells }) => cells[0].previous);
  const rows = found.questions.map(({ label, cells: [cell] }) => {
    const state = stateOf(cell), same = !cell.published || cell.published === cell.answer;
    const filled = same ? "" : `${cell.published} ${cell.gap ? "imputed" : "instead"}`;
    const status = state === "decided" ? decisionOf(cell) : state ? "To decide" : filled;
    const last = history ? [cell.previous ?? ""] : [];
    const standing = element("td", { "data-state": state, class: "words" }, status);
    return [label, answerCell(cell, false, select), ...last, cell.suggested, standing];
  });
  const others = found.others.map(([name, [value]]) =>
    [name, element("td", { class: "free", dir: "auto" }, value), element("td", { colspan: history ? 3 : 2 })]);
  const headings = ["Question", "Answer", ...(history ? ["Last period"] : []), "Suggested", "Status"];
  fillTable(table, headings, [...rows, ...others]);
  table.tHead.rows[0].lastChild.className = "words";
}

export function showCase(found, select) {
  $("title").textContent = found.title;
  $("facts").textContent = `Number ${found.rank} in the queue${found.weight && `, weight ${found.weight}`}`;
  showAnswers(found, select);
  $("rules-card").hidden = !found.rules.length;
  $("rules").replaceChildren(...found.rules.map((rule) =>
    element("li", { "data-state": { Fails: "open", "Now holds": "decided" }[rule.state] ?? "", dir: "auto" },
      element("strong", {}, `${rule.state}: `), rule.name, Boolean(rule.message) && `. ${rule.message}`)));
  $("figures-card").hidden = !found.figures.length;
  const errors = found.figures.some((figure) => figure.standard_error);
  fillTable($("figures"), ["Figure", "Now", "Moved by"], found.figures.map((figure) => [
    figure.name,
    element("td", {}, figure.now, errors && element("small", {}, `s.e. ${figure.standard_error}`)),
    element("td", { "data-state": figure.move && "moved" }, figure.move || "–"),
  ]));
}

/** Scroll the table of answers, but not the page, on which the decision's buttons must stay. */
function bringIntoView(button) {
  const frame = $("answers").parentElement;
  const box = frame.getBoundingClientRect(), own = button.getBoundingClientRect();
  if (own.top < box.top + own.height || own.bottom > box.bottom) frame.scrollTop += own.top - box.top - box.height / 2;
  if (own.left < box.left || own.right > box.right) frame.scrollLeft += own.left - box.left - box.width / 2;
}

export function showCell(cell, cells) {
  for (const other of cells) other.button.setAttribute("aria-current", other === cell);
  bringIntoView(cell.button);
  const { question, decision } = cell, standing = inForce(cell);
  $("cell").dataset.state = stateOf(cell);
  $("cell").dataset.replaced = Boolean(standing && standing.action !== "confirm" && !cell.gap);
  $("question").textContent = cell.name;
  $("why").textContent = cell.why || (question.editable ? "This answer is not in doubt." : "This answer is never edited.");
  const values = [
    ["Answer", answerOf(cell)],
    [cell.gap ? "Imputed" : "Suggested", cell.suggested],
    ["Last period", cell.previous],
    ["Usual range", cell.range],
    ["In the figures", cell.why && !(cell.gap && cell.published === cell.suggested) && (cell.published || "nothing")],
  ];
  $("values").replaceChildren(...values.filter(([, value]) => value).map(([name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", { dir: "auto" }, value))));
  const signed = decision && `${decisionOf(cell)}${decision.by && ` by ${decision.by}`}`;
  const reopened = decision?.reopened ? " The answer has changed since, so decide again." : "";
  $("decided").textContent = decision ? `${signed}.${reopened} ${decision.comment}` : "";
  $("deciding").hidden = !question.editable;
  $("confirm").hidden = cell.gap;
  // An imputed number must not pass for a clerk's, so a gap has no "accept".
  $("accept").hidden = cell.gap || !cell.accept;
  $("accept").firstChild.textContent = `Accept ${cell.suggested}`;
  $("blank").firstChild.textContent = cell.gap ? "Leave it to imputation" : "Blank";
  $("withdraw").hidden = !standing;
  $("value").inputMode = question.number ? "decimal" : "text";
  $("value").removeAttribute("aria-invalid");
  $("codes").replaceChildren(...question.codes.map((value) => element("option", { value })));
}
