// The result as a whole: a count of the warnings, the failed rules, and what a screen reader says.

import { fromTemplate } from "./question.js";

const [heading, summary, rules, spoken] = ["result", "summary", "rules", "spoken"].map((id) =>
  document.getElementById(id),
);
let listed = "";
let said = [];

export function showOutcome(reply, language, onConfirm) {
  const parts = reply.members.length ? reply.members : [reply];
  const who = (places) => (parts.length > 1 ? `Member ${places.map((i) => i + 1).join(", ")}: ` : "");
  const warnings = parts.flatMap(({ fields }, i) =>
    Object.values(fields).flatMap(({ flagged, message }) => (flagged ? who([i]) + message : [])),
  );
  // The message of a rule on the whole household names its members itself.
  const failures = failuresOf(parts).map(({ rule, places }) => ({
    ...rule,
    message: (places.length < parts.length && !rule.members.length ? who(places) : "") + rule.message,
  }));
  const counts = [counted(warnings, "flagged answer"), counted(failures, "failed rule")].filter(Boolean);
  const unresolved = reply.unresolved ? " No repair makes every hard rule hold." : "";
  summarise(`${counts.join(", ") || "No warnings"}.${unresolved}`, counts.length ? "flagged" : "accepted");
  listRules(failures, language, onConfirm);
  announce([...warnings, ...failures.map(({ message }) => message)]);
}

export function showNotChecked() {
  summarise("Not checked.", "missing");
  listRules([]);
  announce([]);
}

/** A rule on the whole household comes back once for each member, and is listed once. */
function failuresOf(parts) {
  const failures = new Map();
  parts.forEach(({ failedRules }, place) => {
    for (const rule of failedRules) {
      const key = JSON.stringify([rule.name, rule.warningKey]);
      failures.set(key, { rule, places: [...(failures.get(key)?.places ?? []), place] });
    }
  });
  return [...failures.values()];
}

function counted({ length }, noun) {
  return length ? `${length} ${noun}${length > 1 ? "s" : ""}` : "";
}

function summarise(text, state) {
  summary.textContent = text;
  summary.dataset.state = state;
}

function listRules(failures, language, onConfirm) {
  // Rebuilding the same list would take the keyboard's focus away from its buttons.
  const contents = JSON.stringify(failures);
  if (contents === listed) return;
  listed = contents;
  if (rules.contains(document.activeElement)) heading.focus();
  rules.replaceChildren(
    ...failures.map(({ name, hard, message, warningKey }) => {
      const entry = fromTemplate("rule");
      const [kind, text, button] = entry.children;
      kind.textContent = hard ? "Hard rule" : "Soft rule";
      Object.assign(text, { textContent: message, lang: language || "en" });
      Object.assign(button, { hidden: !warningKey, ariaLabel: `Confirm despite the rule: ${name}` });
      button.addEventListener("click", () => onConfirm(warningKey));
      return entry;
    }),
  );
}

/** Say only what is new, so that each keystroke does not repeat every warning. */
function announce(messages) {
  const all = [...messages, summary.textContent];
  const news = all.filter((message) => !said.includes(message));
  if (news.length) spoken.textContent = news.join(" ");
  said = all;
}
